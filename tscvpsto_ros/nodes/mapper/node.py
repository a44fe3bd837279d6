"""The `mapper` node: point clouds or another mapper's map in, a distance field out."""

import os

from tscvpsto_ros.nodes.mapper.cloud_source import CloudSource
from tscvpsto_ros.nodes.mapper.parameters import MapperParameters
from tscvpsto_ros.nodes.mapper.relay import Relay
from tscvpsto_ros.ros.inputs.keep_out import offer_zones
from tscvpsto_ros.ros.runtime.node import CraneNode, Health, run_node
from tscvpsto_ros.world.scene import load_zones


class Mapper(CraneNode[MapperParameters]):
    def __init__(self) -> None:
        super().__init__("mapper", MapperParameters)
        offer_zones(self, load_zones(self.params.scene) if self.params.scene else ())
        self._source = CloudSource(self) if self.params.source == "points" else Relay(self)

    def health(self) -> Health:
        return self._source.health()

    def close(self) -> None:
        self._source.close()


def main() -> int:
    # When the CPU is short, a late map is better than a late control step.
    os.nice(5)
    return run_node(Mapper)
