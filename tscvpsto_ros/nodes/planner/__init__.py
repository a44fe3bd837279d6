"""The `planner` executable."""

from tscvpsto_ros.nodes.planner.node import main

__all__ = ["main"]
