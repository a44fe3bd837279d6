"""The `recorder` executable."""

from tscvpsto_ros.nodes.recorder.node import main

__all__ = ["main"]
