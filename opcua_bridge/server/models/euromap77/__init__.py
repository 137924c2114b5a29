"""EUROMAP 77 (OPC 40077): the view of an injection moulding machine."""
