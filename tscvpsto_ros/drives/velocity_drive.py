"""The drive for a controller that closes the velocity loop itself, such as ros2_control or a PLC."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.absent import has_valves
from tscvpsto_ros.crane.hydraulics import cylinder_flows
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.drive import IDLE_SPACING, Drive
from tscvpsto_ros.drives.jaws import Jaws
from tscvpsto_ros.errors import InputError

# In seconds.
HOLD, RAMP = 0.15, 0.15  # together as long as a valve's timeout
_REPEAT = 0.03  # between two messages that ask for the same motion
_SILENCE = 0.5  # after which a controller that used to report is lost, and a rival has let go


class Speeds(NamedTuple):
    """Velocities that change linearly between `times`. The last ones go on for ever."""

    times: Floats  # (n,) s from now
    joints: Floats  # (n, 5)
    jaws: Floats  # (n,) as a share of their speed; positive closes


class ControllerReport(NamedTuple):
    fault: str  # empty while all is well


class Rival(NamedTuple):
    """Someone else has published on `topic`."""

    topic: str


class Unsafe(NamedTuple):
    """The controller is set up so that it might not stop."""

    cause: str


def ending_at_rest(velocities: Floats, jaws: float, hold: float = HOLD, ramp: float = RAMP) -> Speeds:
    """`velocities` (5,) and `jaws` for `hold` seconds, and then a ramp to rest."""
    shape = np.array([1.0, 1.0, 0.0])
    return Speeds(np.array([0.0, hold, hold + ramp]), np.outer(shape, velocities) + 0.0, shape * jaws + 0.0)


class VelocityDrive(Drive):
    """It sends `Speeds` that end at rest, and takes a `ControllerReport`, a `Rival` or an `Unsafe`.

    The controller need not report. Once it has, it must go on. `grapple_time` is the seconds for which
    a stroke of the jaws is driven; 0 takes it from the crane file's valves.
    """

    def __init__(self, crane: Crane, grapple_time: float = 0.0) -> None:
        if not (grapple_time or has_valves(crane)):
            raise InputError("the crane file has no valves section, so the velocity drive needs grapple_time")
        super().__init__(Jaws(crane, grapple_time), HOLD + RAMP)
        self._pump, self._sent_at = crane.pump, -math.inf
        self._asked, self._sent = np.zeros(6), np.zeros(6)  # the joints, then the jaws
        self._fault, self._heard_at = "", math.inf
        self._hazard, self._hazard_heard_at = "", -math.inf
        # Compile now, not while the crane moves.
        cylinder_flows(self._pump, np.zeros(5), np.zeros(5))

    @property
    def neutral(self) -> bool:
        return not self._sent.any()

    def fault(self, now: float) -> str:
        if (silence := now - self._heard_at) > _SILENCE:
            return f"no feedback from the velocity controller for {silence:.2f} s"
        return self.warning(now)

    def warning(self, now: float) -> str:
        if now - self._hazard_heard_at < _SILENCE:
            return self._hazard
        return self._fault and f"the velocity controller reports: {self._fault}"

    def receive(self, now: float, message: ControllerReport | Rival | Unsafe) -> None:
        if isinstance(message, Rival):
            self._hazard, self._hazard_heard_at = f"another node publishes on {message.topic} too", now
        elif isinstance(message, Unsafe):
            self._hazard, self._hazard_heard_at = message.cause, now
        else:
            self._fault, self._heard_at = message.fault, now

    def tick(self, now: float, is_enabled: bool, positions: Floats, velocities: Floats) -> list[Speeds]:
        is_news = (np.append(velocities, np.sign(self.jaws.flow)) != self._asked).any()
        elapsed = now - self._sent_at
        if not is_news and elapsed < (IDLE_SPACING if self.neutral else _REPEAT) - 1e-9:
            return []
        self.jaws.deliver(self.flows[5] * min(elapsed, HOLD))
        flows = np.append(cylinder_flows(self._pump, positions, velocities), abs(self.jaws.flow))
        # All flows shrink by one factor when oil is short, so the tip keeps its direction.
        scale = 1.0 / max(1.0, flows.sum() / self._pump.supply)
        self._asked = np.append(velocities, np.sign(self.jaws.flow))
        self.flows, self._sent, self._sent_at = scale * flows, scale * self._asked, now
        return [ending_at_rest(self._sent[:5], self._sent[5])]

    def parting(self) -> list[Speeds]:
        return [ending_at_rest(np.zeros(5), 0.0)]
