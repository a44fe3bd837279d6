"""The readings during a calibration, and the bounds on them that hold whatever it is doing."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.open_loop import CalibrationBank
from tscvpsto_ros.calibration.recording import swings
from tscvpsto_ros.calibration.room import REACH, Room
from tscvpsto_ros.crane.kinematics import JOINTS, UNITS
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.pendulum import pendulum_of

# In metres at the tip: how far a joint may go while another is driven, since that last obeyed; and in all,
# if it is never driven. A soft crane sags as it reaches out, and a worn one creeps.
_OTHER_JOINT, _DRIFT = 0.2, 0.5
_SILENCE, _AVERAGED = 0.3, 1.0  # s
_MOST_SWAY = math.radians(25)


def failure(cause: str) -> CraneError:
    return CraneError(ErrorCode.TRACKING_FAILED, cause)


class Watch:
    """A joint's place is its way from the start, in metres by the levers of its `Room`.

    Attributes:
        period: of the swing, in s.
        memory: the seconds for which readings are kept. A soft crane rings more slowly than its load swings.
        places: (5,) by the latest readings.
        sway: the amplitude in radians, wherever the grapple hangs; 0 without its sensors.
    """

    def __init__(self, crane: Crane, bank: CalibrationBank, room: Room, joint: int) -> None:
        self._bank, self._levers, self._start = bank, room.levers, bank.readings[:5].copy()
        self._leeway = _OTHER_JOINT * room.levers / levers_at(crane.geometry, self._start)
        self._bounds = [REACH if each in (joint, room.shifter) else _DRIFT for each in range(5)]
        self._sensors = 7 if np.isfinite(bank.readings).all() else 5
        self.period = pendulum_of(crane, None).longest_period
        self.memory, self.places, self._rests, self.sway = 1.5 * self.period, np.zeros(5), np.zeros(5), 0.0
        self._recent = np.zeros((0, 8))  # time, places and the two swings

    def check(self, now: float, driven: int) -> None:
        """Take in the bank's readings. Raises `CraneError` if the crane must stop."""
        bank = self._bank
        if not bank.enabled:
            raise CraneError(ErrorCode.VALVES_DISABLED, f"the valves are disabled: {bank.reason}")
        if fault := bank.intake.freshness.fault(now, _SILENCE, count=self._sensors):
            raise fault
        self.places = (bank.readings[:5] - self._start) * self._levers
        row = [now, *self.places, *swings(bank.readings)]
        self._recent = np.vstack([self._since(now - self.memory), row])
        for joint, place in enumerate(self.places.tolist()):
            name = JOINTS[joint]
            if abs(place) > self._bounds[joint]:
                bound = f"{self._bounds[joint] / self._levers[joint]:.2f} {UNITS[joint]} from its start"
                raise failure(f"the {name} joint has gone past its bound of {bound}")
            if joint != driven and abs(place - self._rests[joint]) > self._leeway[joint]:
                cause = f"the {name} joint has moved while only the {JOINTS[driven]} was driven"
                raise failure(f"{cause}; check the valves' numbers and the joints' names")
        if self._sensors == 7:
            self.sway = math.hypot(*np.ptp(self._since(now - self.period)[:, 6:], axis=0)) / 2
        if self.sway > _MOST_SWAY:
            raise failure(f"the grapple sways by over {math.degrees(_MOST_SWAY):.0f}°")

    def note_obedience(self) -> None:
        """The driven joint has followed a pulse, so its valve is not what moved the others."""
        self._rests = np.array([self.ringing(joint, _AVERAGED)[0] for joint in range(5)])

    def ringing(self, joint: int, duration: float) -> tuple[float, float]:
        """The middle and the amplitude of a joint's places in the last `duration` seconds."""
        places = self._since(self._recent[-1, 0] - duration)[:, 1 + joint]
        return float(places.max() + places.min()) / 2, float(np.ptp(places)) / 2

    def _since(self, time: float) -> Floats:
        return self._recent[np.searchsorted(self._recent[:, 0], time) :]
