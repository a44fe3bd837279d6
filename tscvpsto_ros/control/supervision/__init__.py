"""A move's states: its admission, its arrival and its stops."""
