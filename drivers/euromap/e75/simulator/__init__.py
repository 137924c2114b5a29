"""Simulated amplifiers on any of the three buses, in a process of their own."""
