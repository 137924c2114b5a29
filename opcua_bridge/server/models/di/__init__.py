"""OPC 10000-100 (Devices): the nameplate and health of any device."""
