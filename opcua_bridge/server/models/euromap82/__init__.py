"""EUROMAP 82 (OPC 40082): the views of temperature controllers and hot runners."""
