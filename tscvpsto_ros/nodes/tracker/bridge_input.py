"""What the tracker hears from the valve bridge: the valves, the sensors and the jaws."""

import time
from collections.abc import Callable

from tscvpsto_msgs.msg import GrappleStatus, SensorStatus, ValveStatus
from tscvpsto_ros.control.faults.verdicts import Findings
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.conversion.messages import jaws_from_message
from tscvpsto_ros.ros.conversion.sensor_status import findings_from_message
from tscvpsto_ros.ros.runtime.node import LATCHED, SENSOR, CraneNode

TIMEOUT = 0.5  # s
_LATE = 0.25  # s: five of its reports
_OF_MOTION = (
    ErrorCode.TRACKING_FAILED,
    ErrorCode.SENSOR_FAULT,
    ErrorCode.COLLISION,
    ErrorCode.MODEL_MISMATCH,
)
_DISCOVERY = 3.0  # s after the start, in which a bridge may not have been found yet


class BridgeInput:
    """`on_valves` is called for each status, since the next may say that the valves are enabled again.

    Attributes:
        holds_motion: whether a move must wait for the jaws.
    """

    def __init__(
        self, node: CraneNode, on_valves: Callable[[], None], on_findings: Callable[[Findings], None]
    ) -> None:
        self.holds_motion, self.jaws = False, JawState.UNKNOWN
        self._node, self._on_valves, self._on_findings = node, on_valves, on_findings
        self._valves: ValveStatus | None = None
        self._heard_at = self._started_at = time.monotonic()
        node.create_subscription(SensorStatus, "bridge_sensor_status", self._hear_findings, SENSOR)
        node.create_subscription(GrappleStatus, "grapple_status", self._hear_jaws, LATCHED)
        node.create_subscription(ValveStatus, "valve_status", self._hear_valves, SENSOR)

    @property
    def is_starting(self) -> bool:
        """Whether a bridge has yet to speak, to speak again, or to enable a simulation's valves."""
        if (valves := self.valves()) is None:
            is_young = time.monotonic() - self._started_at < _DISCOVERY
            return is_young or self._node.is_published("valve_status")
        # Others may have found a restarted bridge, and had it enabled, seconds before this node finds it.
        return self.is_silent or bool(valves.reason.startswith(ValveStatus.STARTING))

    @property
    def is_silent(self) -> bool:
        """Whether a bridge has spoken, and has stopped."""
        return self._valves is not None and time.monotonic() - self._heard_at > TIMEOUT

    def valves(self) -> ValveStatus | None:
        """None where no bridge has ever spoken: something else turns the commands into motion."""
        return ValveStatus(reason=self._silence) if self.is_silent else self._valves

    def explain(self, fault: CraneError) -> CraneError:
        """The valves of a bridge that has died time out before `is_silent`, and the joints seem at fault."""
        is_late = self._valves is not None and time.monotonic() - self._heard_at > _LATE
        if is_late and fault.code in _OF_MOTION:
            return CraneError(ErrorCode.VALVES_DISABLED, f"the valves are disabled: {self._silence}")
        return fault

    @property
    def _silence(self) -> str:
        return f"the valve bridge has been silent for {time.monotonic() - self._heard_at:.2f} s"

    def _hear_valves(self, status: ValveStatus) -> None:
        self._valves, self._heard_at = status, time.monotonic()
        self._on_valves()

    def _hear_findings(self, message: SensorStatus) -> None:
        if findings := findings_from_message(message):
            self._on_findings(findings)

    def _hear_jaws(self, status: GrappleStatus) -> None:
        self.holds_motion, self.jaws = status.holds_motion, jaws_from_message(status)
