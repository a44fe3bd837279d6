"""The `valve_bridge` executable."""

from tscvpsto_ros.nodes.valve_bridge.node import main

__all__ = ["main"]
