"""The final check, and the limits that it holds a trajectory to."""
