"""The topics that several nodes read."""
