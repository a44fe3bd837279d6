"""The `move_cases` output: each move as it is asked for, for the flight recorder."""

import contextlib

from std_msgs.msg import String

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.recording.move_case import TOPIC, note_case
from tscvpsto_ros.ros.inputs.distance_field import MapInput
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode


class CaseOutput:
    def __init__(self, node: CraneNode, maps: MapInput) -> None:
        self._maps, self._publisher = maps, node.create_publisher(String, TOPIC, SENSOR)

    def publish(
        self, start: Floats, goal: Floats, log: Log | None, hang: Hang, contact: tuple[float, float]
    ) -> None:
        """The arguments are as for `note_case`."""
        with contextlib.suppress(CraneError):
            noted = note_case(start, goal, log, hang, contact, self._maps.zones.zones(), self._maps.pose)
            self._publisher.publish(String(data=noted))
