"""Nodes, types and NodeSets: what a client can browse, apart from any device."""
