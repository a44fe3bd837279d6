"""Six ISOBUS valves as their controller sees them: commands out, and the warnings that come back."""

import math
from collections import deque
from collections.abc import Sequence

from tscvpsto_ros.crane.dynamics import VALVES
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.drives.isobus import frames
from tscvpsto_ros.drives.isobus.address import AddressClaim
from tscvpsto_ros.drives.isobus.frames import Feedback, Frame

_MISSED_REPORTS = 4.5
_ECHOES = 600  # own frames that an adapter may still echo: a second's worth
# In seconds.
_RIVAL_SILENCE = 0.5  # after which another controller has let go of the valves
_DISOBEDIENCE = 0.6  # on top of a report period, for which a valve may contradict its command
_REPORT_DELAY = 0.2  # on top of the valve's own times
# In shares of the full flow.
_SURE_TO_FLOW = 0.15  # beyond the dead band
_LEAK = 0.05
_EXCESS = 0.2  # over what any recent command asked for


class IsobusValves:
    """Valves are counted in the order of `VALVES`. Flows are shares of the full flow; positive extends.

    Attributes:
        sent: the last command to each.
    """

    def __init__(self, crane: Crane, claim: AddressClaim) -> None:
        self.claim, self.sent = claim, [0.0] * 6
        kind = self._kind = crane.dynamics.valves
        self._memory = (
            float(crane.dynamics.dead_time.max()) + kind.close_time + kind.report_period + _REPORT_DELAY
        )
        self._recent: deque[tuple[float, list[float]]] = deque([(-math.inf, self.sent)])
        self._remainders = [0.0] * 6
        self._own_frames: deque[Frame] = deque(maxlen=_ECHOES)
        self._heard_at, self._obeyed_at, self._faults = [-math.inf] * 6, [-math.inf] * 6, [""] * 6
        self._rival, self._rival_heard_at = "", -math.inf

    def fault(self, now: float) -> str:
        """Why the valves must not be driven now, if there is a reason."""
        if not self.claim.held(now):
            state = "was taken by another controller" if self.claim.lost else "is still being claimed"
            return f"CAN address 0x{self.claim.address:02X} {state}"
        for name, heard_at in zip(VALVES, self._heard_at, strict=True):
            if now - heard_at > _MISSED_REPORTS * self._kind.report_period:
                since = f"for {now - heard_at:.2f} s" if math.isfinite(heard_at) else "yet"
                return f"no feedback from the {name} valve {since}; check the CAN link"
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
                return (
                    f"the {name} valve does not report the flow that it is commanded to; check the CAN link"
                )
        return ""

    def command(self, now: float, flows: Sequence[float]) -> list[Frame]:
        """The frames for `flows`."""
        before, self.sent = self.sent, [self._rounded(valve, flow) for valve, flow in enumerate(flows)]
        for valve, (old, new) in enumerate(zip(before, self.sent, strict=True)):
            if old * new <= 0 and old != new:
                self._obeyed_at[valve] = now
        self._recent.append((now, self.sent))
        while self._recent[1][0] < now - self._memory:
            self._recent.popleft()
        commands = self.frames_for(self.sent)
        self._own_frames.extend(commands)
        return commands

    def frames_for(self, flows: Sequence[float]) -> list[Frame]:
        numbered = zip(self._kind.numbers, flows, strict=True)
        return [frames.encode_command(number, flow, self.claim.address) for number, flow in numbered]

    def receive(self, now: float, frame: Frame) -> tuple[int, float] | None:
        """Take in any frame from the bus. Returns the valve and its flow, if the frame reports one."""
        numbers = self._kind.numbers
        if feedback := frames.decode_feedback(frame):
            if feedback.valve in numbers:
                self._hear(now, valve := numbers.index(feedback.valve), feedback)
                return None if feedback.flow is None or self._faults[valve] else (valve, feedback.flow)
        elif command := frames.decode_command(frame):
            # The address alone does not tell an echo from a second bridge.
            if command.valve in numbers and frame not in self._own_frames:
                self._rival = (
                    f"the controller at address 0x{frame.sender:02X} commands valve {command.valve} too"
                )
                self._rival_heard_at = now
        else:
            self.claim.receive(frame)
        return None

    def _rounded(self, valve: int, flow: float) -> float:
        # Carrying the rounding over gives slow motions a finer flow than one step of the frame.
        wanted = abs(flow) * frames.FLOW_STEPS + self._remainders[valve] if flow else 0.0
        self._remainders[valve] = wanted - round(wanted)
        return math.copysign(round(wanted) / frames.FLOW_STEPS, flow) + 0.0

    def _hear(self, now: float, valve: int, feedback: Feedback) -> None:
        flow, sent = feedback.flow, self.sent[valve]
        if flow is None or not self._contradicts(valve, flow) or self._heard_at[valve] == -math.inf:
            self._obeyed_at[valve] = now
        fault = feedback.fault
        if flow is not None and not fault:
            is_stubborn = now - self._obeyed_at[valve] > _DISOBEDIENCE + self._kind.report_period
            if is_stubborn or self._was_never_asked_for(valve, flow):
                fault = f"reports {flow:.0%} flow while it is commanded to {sent:.0%}"
        self._heard_at[valve], self._faults[valve] = now, fault

    def _contradicts(self, valve: int, flow: float) -> bool:
        """Whether `flow` is not what the last command should bring. For a while that is only lag."""
        sent, band = self.sent[valve], self._kind.dead_band[valve]
        if abs(sent) > band + _SURE_TO_FLOW * (1 - band):
            return flow * sent <= 0
        return abs(flow) > _LEAK and flow * sent <= 0

    def _was_never_asked_for(self, valve: int, flow: float) -> bool:
        """Whether no lag can explain `flow`."""
        asked = [0.0, *(sent[valve] for _, sent in self._recent)]
        return not min(asked) - _EXCESS <= flow <= max(asked) + _EXCESS
