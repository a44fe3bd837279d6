"""The fault monitor: what the innovations say of sensors, valves, pump and contact."""
