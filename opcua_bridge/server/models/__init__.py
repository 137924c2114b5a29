"""The information models: the plant's own nodes, alarms, and the companion models."""
