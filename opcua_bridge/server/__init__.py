"""The OPC UA output. All that overrides asyncua's insides is in `insides`."""
