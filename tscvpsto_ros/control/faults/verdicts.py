"""What can be found of a sensor, and how that is put to the user."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.kinematics import ROTATOR
from tscvpsto_ros.errors import CraneError, ErrorCode


class Verdict(IntEnum):
    """The `SensorStatus` message has the same constants. All but SOUND are faults."""

    SOUND = 0
    UNMOVED = 2  # stuck or blocked: the swing has not told which
    STUCK = 3
    BLOCKED = 4
    DRIFTING = 5
    JUMPED = 6
    REVERSED = 7


class Findings(NamedTuple):
    """What tracker and valve bank tell each other of the seven sensors."""

    stamp: float  # of `positions`
    verdicts: tuple[Verdict, ...]  # (7,)
    sizes: Floats  # (7,) of each fault when it was found: m at the tip, or rad
    positions: Floats  # (5,) where each joint is, by the model alone if its sensor is at fault
    doubts: Floats  # (5,) m at the tip by which a reading may have drifted unnoticed
    braking: bool = False  # whether the tracker is stopping the crane for these faults
    pressed: bool = False  # whether the tracker may have the load on something

    @property
    def fault(self) -> "VerdictError | None":
        """That of the first faulty sensor. A false joint makes a sound swing look wrong, so it leads."""
        faults = (error_for(j, verdict, self.sizes[j]) for j, verdict in enumerate(self.verdicts) if verdict)
        return next(faults, None)

    def with_verdict(self, sensor: int, verdict: Verdict, size: float = 0.0) -> "Findings":
        verdicts, sizes = list(self.verdicts), self.sizes.copy()
        verdicts[sensor], sizes[sensor] = verdict, size
        return self._replace(verdicts=tuple(verdicts), sizes=sizes)


def no_findings() -> Findings:
    return Findings(0.0, (Verdict.SOUND,) * 7, np.zeros(7), np.zeros(5), np.zeros(5))


_CAUSES = {
    Verdict.UNMOVED: "the {name} joint's reading stood still while it was driven by {size}: "
    "its sensor is stuck or drifts, or the joint cannot move",
    Verdict.STUCK: "the {name} joint's sensor is stuck: its reading stood still while it moved by {size}",
    Verdict.BLOCKED: "the {name} joint is blocked: it was driven by {size}, and the other sensors show "
    "that it did not move",
    Verdict.DRIFTING: "the {name} joint's sensor drifts: its reading has changed by {size} "
    "that nothing has driven",
    Verdict.JUMPED: "the {name} joint's sensor jumped by {size}, and did not come back",
    Verdict.REVERSED: "the {name} joint is reversed: it moves against its commands, by {size}; its hoses or "
    "two valves are swapped, or its sensor counts backwards",
}
_REVERSED_SWING = (
    "the {name} joint's sensor is reversed: it counts backwards; check its scale in the crane file"
)
_NOT_THE_SENSOR = (Verdict.UNMOVED, Verdict.BLOCKED, Verdict.REVERSED)


class VerdictError(CraneError):
    """A fault that has been found in a joint or its sensor."""


def error_for(sensor: int, verdict: Verdict, size: float) -> VerdictError:
    """The error that a move ends with."""
    amount = f"{size:.2f} m at the tip" if sensor < ROTATOR else f"{size:.2f} rad"
    if verdict == Verdict.REVERSED and sensor > ROTATOR:
        return VerdictError(ErrorCode.SENSOR_FAULT, _REVERSED_SWING.format(name=SENSORS[sensor]))
    code = ErrorCode.TRACKING_FAILED if verdict in _NOT_THE_SENSOR else ErrorCode.SENSOR_FAULT
    return VerdictError(code, _CAUSES[verdict].format(name=SENSORS[sensor], size=amount))
