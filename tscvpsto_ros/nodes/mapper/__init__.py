"""The `mapper` executable."""

from tscvpsto_ros.nodes.mapper.node import main

__all__ = ["main"]
