"""The HTTP output: the console, health and metrics."""
