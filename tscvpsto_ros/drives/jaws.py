"""The grapple's jaws. They have no sensor, so they are followed by the oil that they have had."""

from tscvpsto_ros.crane.absent import has_valves
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.model import Crane

_FLOW_SHARE = 0.95  # of their valve's rated flow, or of the pump's
_SURPLUS = 1.4  # times the oil that their stroke takes


def jaw_flow(crane: Crane) -> float:
    """The m³/s with which the jaws are driven."""
    return _FLOW_SHARE * min(float(crane.dynamics.valves.rated_flow[5]), crane.pump.supply)


class Jaws:
    """Where the jaws are on their way. A `stroke_time` in seconds takes the place of the `valves` section.

    Attributes:
        may_hold: whether a log may be in them. Closing or a payload sets it; opening fully clears it.
        holds_motion: whether they are on a stroke that began with the crane at rest.
        halted_by: why the last stroke was cut short, if it was. Jaws that had been CLOSED then stay so.
    """

    def __init__(self, crane: Crane, stroke_time: float = 0.0) -> None:
        self.state, self.may_hold, self.holds_motion, self.halted_by = JawState.UNKNOWN, False, False, ""
        self._flow = (
            jaw_flow(crane) if has_valves(crane) or not stroke_time else _FLOW_SHARE * crane.pump.supply
        )
        self._volumes = (
            [stroke_time * self._flow] * 2 if stroke_time else _SURPLUS * crane.dynamics.valves.grapple_volume
        )
        self._if_halted = JawState.HALTED
        self._oil = 0.0  # m³ still to deliver

    @property
    def moving(self) -> bool:
        return self.state in (JawState.CLOSING, JawState.OPENING)

    @property
    def flow(self) -> float:
        """The m³/s that they ask for; positive closes."""
        return {JawState.CLOSING: self._flow, JawState.OPENING: -self._flow}.get(self.state, 0.0)

    def start(self, close: bool, crane_rests: bool) -> None:
        self._if_halted = JawState.CLOSED if close and self.state is JawState.CLOSED else JawState.HALTED
        self.state = JawState.CLOSING if close else JawState.OPENING
        self._oil = float(self._volumes[0 if close else 1])
        self.holds_motion, self.halted_by = crane_rests, ""
        self.may_hold |= close

    def deliver(self, volume: float) -> None:
        """Count `volume` m³ towards the stroke."""
        self._oil -= volume
        if self.moving and self._oil <= 0:
            self.holds_motion = False
            if self.state == JawState.CLOSING:
                self.state = JawState.CLOSED
            else:
                self.state, self.may_hold = JawState.OPEN, False

    def halt(self, reason: str) -> None:
        if self.moving:
            self.state, self.holds_motion, self.halted_by = self._if_halted, False, reason
