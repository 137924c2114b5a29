"""OPC 40001-1 Machinery: what a client that knows no plastics model needs of a machine."""
