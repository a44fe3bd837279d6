"""The `goal_tool` executable."""

from tscvpsto_ros.nodes.goal_tool.node import main

__all__ = ["main"]
