"""One file or folder for each executable."""

# It sets up the process, which must come before NumPy and rclpy are loaded.
import tscvpsto_ros.ros  # noqa: F401
