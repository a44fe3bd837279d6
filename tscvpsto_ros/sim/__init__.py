"""A MuJoCo crane behind simulated CAN valves."""
