"""VARAN (clause 2): the memory image of a client, as a manager card maps it."""
