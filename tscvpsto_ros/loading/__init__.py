"""The job of loading logs, without ROS: its moves, its checks, and what to do when a step fails."""
