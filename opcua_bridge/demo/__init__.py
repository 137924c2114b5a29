"""A simulated moulding cell behind the real drivers: one module a protocol."""
