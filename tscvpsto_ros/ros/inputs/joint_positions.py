"""The joints' positions for a node that drives nothing: unwrapped, and without impossible samples."""

import threading
from collections.abc import Callable

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.freshness import MAX_AGE
from tscvpsto_ros.control.estimation.readings import Readings
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.inputs.joint_states import JointStates
from tscvpsto_ros.ros.inputs.turn_memory import TurnMemory
from tscvpsto_ros.ros.runtime.node import CraneNode


class JointPositions:
    """Safe to read from any thread. `on_sample(stamp, positions)` gets each sample (7,) as it comes."""

    def __init__(
        self,
        node: CraneNode,
        max_age: float = MAX_AGE,
        on_sample: Callable[[float, Floats], None] | None = None,
    ) -> None:
        self._crane, self._on_sample = node.crane, on_sample
        self._readings, self._lock = Readings(node.crane), threading.Lock()
        TurnMemory(node, self._readings)
        self._states = JointStates(node, self._screen, 5, max_age, batched=on_sample is None)

    @property
    def age(self) -> float:
        return self._states.age

    def positions(self) -> Floats:
        """q1 to q5. Raises `CraneError`, naming the joint, if one is missing, too old or impossible."""
        self._states.check()
        with self._lock:
            for name, reading in zip(self._crane.ros_joints.names, self._readings, strict=False):
                if not reading.is_settled or np.isnan(reading.position):
                    cause = f"the readings of joint {name} change in a way that no joint moves"
                    raise CraneError(ErrorCode.SENSOR_FAULT, cause)
            return self._readings.positions[:5]

    def safe_ranges(self) -> Floats:
        """The position limits (2, 5), narrowed where a joint's turn is not known."""
        with self._lock:
            return self._readings.safe_ranges(self._crane.limits.position)

    def _screen(self, stamp: float, positions: Floats, _: float) -> None:
        with self._lock:
            sample = self._readings.take(stamp, positions)
        if self._on_sample:
            self._on_sample(stamp, sample.positions)
