"""The `crane_sim` executable."""

from tscvpsto_ros.nodes.crane_sim.node import main

__all__ = ["main"]
