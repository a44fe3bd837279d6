"""A proportional valve, and the ISOBUS electronics of six of them."""

import functools
import math
from collections import deque

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import Valves
from tscvpsto_ros.drives.frame import Frame
from tscvpsto_ros.drives.isobus.frames import State, decode_command, encode_feedback

_FLOAT = int(State.FLOAT)
# A bridge sends the same few hundred frames again and again.
_decode = functools.lru_cache(maxsize=4096)(decode_command)


class SimulatedValve:
    """Dead time, a spool of limited speed, hysteresis, a dead band, and a timeout.

    Pairs are extending and retracting. It reports the flow of its spool, whatever the pump gives.

    Attributes:
        fault: set it to make the valve block and report a fault.
        hand_operated: set it to make the valve ignore the bus and say so.
        floated: whether it was ever told to float. It then blocks; a real one would drop its load.
        spool: the signed share of the stroke.
        rated, dead_band: its true m³/s at full stroke, and the share of the stroke that passes no oil.
    """

    def __init__(
        self,
        number: int,
        kind: Valves,
        dead_time: float,
        rated: Floats,
        dead_band: Floats,
        hysteresis: float = 0.0,
    ) -> None:
        self.number = number
        self.fault = self.hand_operated = self.floated = False
        self.spool = 0.0
        self.report_period = kind.report_period
        self._kind = kind
        self._dead_time, self._play = dead_time, hysteresis / 2
        self.rated: list[float] = rated.tolist()
        self.dead_band: list[float] = dead_band.tolist()
        self._waiting: deque[tuple[float, float]] = deque()
        self._target = self._commanded = self._share = 0.0
        self._heard_at = -math.inf

    @property
    def neutral(self) -> bool:
        """Whether it is set to block, by a command, its timeout or a fault. The spool may lag."""
        return self._commanded == 0.0

    def command(self, time: float, opening: float) -> None:
        self._heard_at, self._commanded = time, opening
        self._waiting.append((time + self._dead_time, opening))

    def advance(self, time: float, step: float) -> float:
        """Move the spool over the step from `time`. Returns the m³/s that it asks of the pump, signed."""
        waiting, kind, spool = self._waiting, self._kind, self.spool
        while waiting and waiting[0][0] <= time + step / 2:
            opening = waiting.popleft()[1]
            # Friction holds the spool until the command is half the hysteresis away. Its spring centres it.
            if opening and self._play:
                opening = min(max(self._target, opening - self._play), opening + self._play)
            self._target = opening
        if self.fault or self.hand_operated or time - self._heard_at > kind.timeout:
            self._target = self._commanded = 0.0
        # This runs 1,200 times a simulated second, so it compares where min and max would read better.
        if way := self._target - spool:
            most = step / (kind.close_time if way * spool < 0 else kind.open_time)
            self.spool = spool = spool + (most if way > most else -most if way < -most else way)
        port = spool < 0
        band = self.dead_band[port]
        self._share = (spool - band if spool > band else spool + band if spool < -band else 0.0) / (1 - band)
        return self._share * self.rated[port]

    def report(self) -> Frame:
        state = State.HAND_OPERATION if self.hand_operated else None
        return encode_feedback(self.number, self._share, state, self.fault)


class IsobusElectronics:
    """The valves know the world only through ISO 11783-7 frames."""

    def __init__(self, valves: list[SimulatedValve]) -> None:
        self._by_number = {valve.number: valve for valve in valves}

    def receive(self, time: float, frame: Frame) -> None:
        if (command := _decode(frame)) and (valve := self._by_number.get(command.valve)):
            valve.floated |= command.state == _FLOAT
            valve.command(time, command.flow)

    def step(self, time: float, positions: Floats, is_report_due: bool) -> list[Frame]:
        """The frames that the valves send at `time`."""
        return [valve.report() for valve in self._by_number.values()] if is_report_due else []
