"""The `tracker` executable."""

from tscvpsto_ros.nodes.tracker.node import main

__all__ = ["main"]
