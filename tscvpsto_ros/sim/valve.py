"""A proportional valve that knows the world only through CAN frames."""

import math
from collections import deque

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import Valves
from tscvpsto_ros.drives.isobus.frames import Command, Frame, State, encode_feedback


class SimulatedValve:
    """Dead time, a spool of limited speed, a dead band, and a timeout. Pairs are extending and retracting.

    Attributes:
        fault: set it to make the valve block and report a fault.
        hand_operated: set it to make the valve ignore the bus and say so.
        floated: whether it was ever told to float. It then blocks; a real one would drop its load.
        spool: the signed share of the stroke.
    """

    def __init__(self, number: int, kind: Valves, dead_time: float, rated: Floats, dead_band: Floats) -> None:
        self.number = number
        self.fault = self.hand_operated = self.floated = False
        self.spool = 0.0
        self.report_period = kind.report_period
        self._kind = kind
        self._dead_time = dead_time
        self._rated, self._dead_band = rated.tolist(), dead_band.tolist()
        self._waiting: deque[tuple[float, float]] = deque()
        self._target = self._commanded = self._share = 0.0
        self._heard_at = -math.inf

    @property
    def neutral(self) -> bool:
        """Whether it is set to block, by a command, its timeout or a fault. The spool may lag."""
        return self._commanded == 0.0

    def receive(self, time: float, command: Command) -> None:
        self.floated |= command.state == State.FLOAT
        self._heard_at, self._commanded = time, command.flow
        self._waiting.append((time + self._dead_time, command.flow))

    def advance(self, time: float, step: float) -> float:
        """Move the spool over the step from `time`. Returns the m³/s that it asks of the pump, signed."""
        while self._waiting and self._waiting[0][0] <= time + step / 2:
            self._target = self._waiting.popleft()[1]
        if self.fault or self.hand_operated or time - self._heard_at > self._kind.timeout:
            self._target = self._commanded = 0.0
        way = self._target - self.spool
        most = step / (self._kind.close_time if way * self.spool < 0 else self._kind.open_time)
        self.spool += min(max(way, -most), most)
        port = self.spool < 0
        band = self._dead_band[port]
        self._share = math.copysign(max(abs(self.spool) - band, 0.0) / (1 - band), self.spool)
        return float(self._share * self._rated[port])

    def report(self) -> Frame:
        state = State.HAND_OPERATION if self.hand_operated else None
        return encode_feedback(self.number, self._share, state, self.fault)
