"""`./run demo`: the simulated crane loads logs, with each node in a process of its own."""

# It sets up the process, which must come before NumPy and rclpy are loaded.
import tscvpsto_ros.ros  # noqa: F401
