"""POWERLINK (clause 4): SDO over UDP, without the cyclic PDOs."""
