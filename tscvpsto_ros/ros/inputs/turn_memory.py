"""Which turn each wrapping encoder is in, across a restart."""

import math
import time

from tscvpsto_ros.control.estimation.readings import Readings
from tscvpsto_ros.control.estimation.turns import Turn
from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.runtime.memory import Memory
from tscvpsto_ros.ros.runtime.node import CraneNode

_PERIOD = 0.5  # s
_LEAST_CHANGE = 0.005  # rad that is worth writing down
# A joint that reads as it did has not been turned. Within moments of the last note, it cannot have been far.
_UNTURNED, _RECENT, _NEARBY = 0.02, 1.5, 0.9 * math.pi  # rad, s and rad


class TurnMemory:
    """Notes the turns of `readings` as they change. Nothing is written for encoders that do not wrap."""

    def __init__(self, node: CraneNode, readings: Readings) -> None:
        self._memory, self._logger, self._crane = Memory(node, "turns"), node.get_logger(), node.crane.name
        self._noted: dict[str, Turn] = {}
        self.follow(readings)
        node.create_steady_timer(_PERIOD, self._note)

    def follow(self, readings: Readings) -> None:
        """Tell `readings`, which have had no sample yet, what was noted last; and watch them from now on."""
        self._readings = dict(zip(JOINTS, readings, strict=False))
        try:
            content = self._memory.read()
            if content.get("crane") != self._crane:
                return
            tolerance = _NEARBY if abs(time.time() - content["time"]) < _RECENT else _UNTURNED
            for joint, values in content["turns"].items():
                turn = Turn(*map(float, values))
                if (turns := self._readings[joint].turns) and all(map(math.isfinite, turn)):
                    turns.recall(turn, tolerance)
        except (CraneError, KeyError, TypeError, ValueError, AttributeError, OverflowError):
            self._logger.warning(f"{self._memory.path} is damaged, so the encoders' turns are not remembered")

    def _note(self) -> None:
        turns = {
            joint: reading.turns.turn(reading.position)
            for joint, reading in self._readings.items()
            if reading.turns and reading.turns.wraps and math.isfinite(reading.position)
        }
        if any(
            joint not in self._noted or abs(turn.position - self._noted[joint].position) > _LEAST_CHANGE
            for joint, turn in turns.items()
        ):
            self._noted = turns
            self._memory.write({"crane": self._crane, "time": time.time(), "turns": turns})
