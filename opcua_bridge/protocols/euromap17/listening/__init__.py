"""`mode: listen`: a line on which the machine is the master, and the bridge never transmits."""
