"""Six valves on a CAN bus, whatever they speak: what they were told, and whether their reports agree."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

from tscvpsto_ros.crane.dynamics import VALVES
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.drive import IDLE_SPACING
from tscvpsto_ros.drives.frame import Frame

MISSED_REPORTS = 4.5  # report periods for which a silent valve is still commanded
_ECHOES = 600  # own frames that an adapter may still echo: a second's worth
# In seconds.
_RIVAL_SILENCE = 0.5  # after which another controller has let go of the valves
_DISOBEDIENCE = 0.6  # on top of a report period, for which a valve may contradict its command
_REPORT_DELAY = 0.2  # on top of the valve's own times
# In shares of the full command.
_SURE_TO_FLOW = 0.15  # beyond the dead band
_LEAK = 0.05
_EXCESS = 0.2  # over what any recent command asked for


class BusValves(ABC):
    """Valves are counted in the order of `VALVES`. Openings are shares of a full command; positive extends.

    Attributes:
        steps: of a command, from 0 to full.
        reports_flow: whether a report gives the oil that passes, or only where the spool is.
        idle_spacing: the seconds between two commands while nothing moves.
        sent: the last command to each.
    """

    steps: int
    reports_flow: bool
    idle_spacing = IDLE_SPACING

    def __init__(self, crane: Crane) -> None:
        self.sent = [0.0] * 6
        kind = self._kind = crane.dynamics.valves
        self._memory = (
            float(crane.dynamics.dead_time.max()) + kind.close_time + kind.report_period + _REPORT_DELAY
        )
        self._recent: deque[tuple[float, list[float]]] = deque([(-math.inf, self.sent)])
        self._remainders = [0.0] * 6
        self._own_frames: deque[Frame] = deque(maxlen=_ECHOES)
        self._heard_at, self._obeyed_at, self._faults = [-math.inf] * 6, [-math.inf] * 6, [""] * 6
        self._rival, self._rival_heard_at = "", -math.inf

    @abstractmethod
    def upkeep(self, now: float) -> list[Frame]:
        """The frames that the protocol needs now, besides the commands."""

    @abstractmethod
    def receive(self, now: float, frame: Frame) -> None:
        """Take in any frame from the bus."""

    @abstractmethod
    def recover(self, now: float) -> float:
        """As for a `Drive`."""

    @abstractmethod
    def parting(self) -> list[Frame]:
        """Frames that block every valve."""

    @abstractmethod
    def _encode(self, now: float, is_enabled: bool) -> list[Frame]:
        """The frames for `sent`."""

    def may_send(self, now: float) -> bool:
        return True

    def fault(self, now: float) -> str:
        """Why the valves must not be driven now, if there is a reason."""
        for valve, heard_at in enumerate(self._heard_at):
            if self._is_silent(now, valve):
                since = f"for {now - heard_at:.2f} s" if math.isfinite(heard_at) else "yet"
                return f"no feedback from the {VALVES[valve]} valve {since}; check the CAN link"
        return self.warning(now)

    def warning(self, now: float) -> str:
        """The part of `fault` that a frame has brought, and that the next one may take back."""
        if now - self._rival_heard_at < _RIVAL_SILENCE:
            return self._rival
        faults = (
            f"the {name} valve {fault}" for name, fault in zip(VALVES, self._faults, strict=True) if fault
        )
        return next(faults, "")

    def disobedience(self) -> str:
        """Names a valve that has contradicted its command for longer than it takes to answer."""
        for name, obeyed_at, heard_at in zip(VALVES, self._obeyed_at, self._heard_at, strict=True):
            if heard_at - obeyed_at > _REPORT_DELAY:
                cause = f"does not report the {self._reported} that it is commanded to"
                return f"the {name} valve {cause}; check the CAN link"
        return ""

    def command(self, now: float, openings: Sequence[float], is_enabled: bool) -> list[Frame]:
        """The frames for six `openings`."""
        before, self.sent = self.sent, [self._rounded(*each) for each in enumerate(openings)]
        for valve, (old, new) in enumerate(zip(before, self.sent, strict=True)):
            if old * new <= 0 and old != new:
                self._obeyed_at[valve] = now
        self._recent.append((now, self.sent))
        while self._recent[1][0] < now - self._memory:
            self._recent.popleft()
        commands = self._encode(now, is_enabled)
        self._own_frames.extend(commands)
        return commands

    @property
    def _reported(self) -> str:
        return "flow" if self.reports_flow else "stroke"

    def _is_silent(self, now: float, valve: int) -> bool:
        return now - self._heard_at[valve] > MISSED_REPORTS * self._kind.report_period

    def _rounded(self, valve: int, opening: float) -> float:
        # Carrying the rounding over gives slow motions a finer flow than one step of the frame.
        wanted = abs(opening) * self.steps + self._remainders[valve] if opening else 0.0
        self._remainders[valve] = wanted - round(wanted)
        return math.copysign(round(wanted) / self.steps, opening) + 0.0

    def _hear_command(self, now: float, frame: Frame, rival: str) -> None:
        """`rival` is what to say if that command to one of the valves is no echo of ours."""
        if frame not in self._own_frames:
            self._rival, self._rival_heard_at = rival, now

    def _hear_report(self, now: float, valve: int, share: float | None, fault: str) -> None:
        sent = self.sent[valve]
        if share is None or not self._contradicts(valve, share) or self._heard_at[valve] == -math.inf:
            self._obeyed_at[valve] = now
        if share is not None and not fault:
            is_stubborn = now - self._obeyed_at[valve] > _DISOBEDIENCE + self._kind.report_period
            if is_stubborn or self._was_never_asked_for(valve, share):
                fault = f"reports {share:.0%} {self._reported} while it is commanded to {sent:.0%}"
        self._heard_at[valve], self._faults[valve] = now, fault

    def _contradicts(self, valve: int, share: float) -> bool:
        """Whether `share` is not what the last command should bring. For a while that is only lag."""
        sent, band = self.sent[valve], self._kind.dead_band[valve]
        # A spool moves within its dead band too.
        if abs(sent) > (band + _SURE_TO_FLOW * (1 - band) if self.reports_flow else _LEAK):
            return share * sent <= 0
        return abs(share) > _LEAK and share * sent <= 0

    def _was_never_asked_for(self, valve: int, share: float) -> bool:
        """Whether no lag can explain `share`."""
        asked = [0.0, *(sent[valve] for _, sent in self._recent)]
        return not min(asked) - _EXCESS <= share <= max(asked) + _EXCESS
