"""The valve bridge node: joint velocities in, and a drive's messages out."""

import math
import time

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.callback_groups import ReentrantCallbackGroup
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from tscvpsto_msgs.msg import SensorStatus, ValveFigures, ValveStatus
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes.valve_bridge.connection import connect
from tscvpsto_ros.nodes.valve_bridge.dead_man_input import DeadManInput
from tscvpsto_ros.nodes.valve_bridge.grapple import Grapple
from tscvpsto_ros.nodes.valve_bridge.link import Link
from tscvpsto_ros.nodes.valve_bridge.parameters import BridgeParameters
from tscvpsto_ros.nodes.valve_bridge.waiting import Waiting
from tscvpsto_ros.ros.conversion.messages import joint_order, seconds
from tscvpsto_ros.ros.conversion.sensor_status import findings_from_message, findings_to_message
from tscvpsto_ros.ros.conversion.valve_figures import (
    APPLIED,
    LEARNT,
    figures_from_message,
    figures_to_message,
)
from tscvpsto_ros.ros.inputs.joint_states import JointStates
from tscvpsto_ros.ros.inputs.turn_memory import TurnMemory
from tscvpsto_ros.ros.runtime.node import (
    ERROR,
    LATCHED,
    OK,
    RELIABLE,
    SENSOR,
    WARN,
    CraneNode,
    Health,
    run_node,
)
from tscvpsto_ros.ros.runtime.priority import Priority
from tscvpsto_ros.ros.runtime.without_gil import publish_without_gil

# All in seconds.
_STATUS_PERIOD = 0.05
_LEAST_STOP = 0.3  # for which a stop is announced, so that no tracker or planner misses it
_START_UP, _SIMULATED_START_UP = 1.5, 5.0  # that "Ready" waits for the bus and the joints
_STOPPED = "stopped on request"


class ValveBridge(CraneNode[BridgeParameters]):
    """Passes ROS messages to the valve bank, and says what state that is in."""

    def __init__(self) -> None:
        super().__init__("valve_bridge", BridgeParameters)
        params = self.params
        drive, bus = connect(self)
        bank = ValveBank(self.crane, drive, params.command_timeout, params.dead_man_patience)
        self._link, self._waiting = Link(bank, bus), Waiting()
        self._grapple = Grapple(self, self._link, self._waiting)
        self._started_at, self._commanded_at, self._stopped_at = time.monotonic(), -math.inf, -math.inf
        self._enables_itself, self._hindrance = params.enable_on_start, ""
        self._was_enabled = self._has_run = False
        self._status = self.create_publisher(ValveStatus, "valve_status", LATCHED)
        self._findings = self.create_publisher(SensorStatus, "bridge_sensor_status", RELIABLE)
        self._applied, self._figures_stamp = self.create_publisher(ValveFigures, APPLIED, RELIABLE), Time()
        if params.require_dead_man:
            DeadManInput(self, self._link)
        TurnMemory(self, bank.intake.readings)
        self._joints = JointStates(self, self._measure, required=5)
        self.create_subscription(JointState, "joint_commands", self._command, SENSOR)
        self.create_subscription(SensorStatus, "tracker_sensor_status", self._hear_findings, SENSOR)
        self.create_subscription(ValveFigures, LEARNT, self._hear_figures, SENSOR)
        # Its answer may wait, and the other callbacks must not.
        self.create_service(Trigger, "valves/enable", self._enable, callback_group=ReentrantCallbackGroup())
        self.create_service(Trigger, "valves/stop", self._stop)
        self.create_steady_timer(_STATUS_PERIOD, self._supervise)
        self._link.open()

    def is_ready(self) -> bool:
        with self._link.bank() as bank:
            can_serve = bank.enabled if self._enables_itself else not bank.obstacle(time.monotonic())
        patience = _SIMULATED_START_UP if self._enables_itself else _START_UP
        return can_serve or time.monotonic() - self._started_at > patience

    def health(self) -> Health:
        age = self._joints.age
        with self._link.bank() as bank:
            values = {
                "drive": self.params.drive,
                "enabled": bank.enabled,
                "valves": "neutral" if bank.neutral else "open",
                "pump use": bank.pump_use,
                "joint age (s)": age,
                "command age (s)": time.monotonic() - self._commanded_at,
                "jaws": bank.jaws.state.name.lower(),
                "payload": self._grapple.payload.description,
                **bank.summary(),
            }
            if bank.released:
                return Health(WARN, f"braking: {bank.released}", values)
            if bank.enabled:
                return Health(OK, "enabled", values)
            is_fault = self._link.fault or (self._has_run and bank.reason != _STOPPED)
            return Health(ERROR if is_fault else WARN, self._reason(bank), values)

    def close(self) -> None:
        with self._link.bank() as bank:
            bank.stop("the valve bridge was shut down")
        self._enables_itself = False
        self._link.close()
        self._publish_status()

    def _hear_figures(self, message: ValveFigures) -> None:
        with self._link.bank() as bank:
            bank.set_figures(figures_from_message(message))
        self._figures_stamp = message.header.stamp

    def _measure(self, _: float, positions: Floats, delay: float) -> None:
        with self._link.bank() as bank:
            before = bank.findings
            bank.measure(time.monotonic(), positions, delay)
            is_news = bank.findings is not before
        if is_news:
            self._publish_status()

    def _hear_findings(self, message: SensorStatus) -> None:
        if findings := findings_from_message(message):
            with self._link.bank() as bank:
                bank.hear(time.monotonic(), findings)

    def _command(self, message: JointState) -> None:
        stamp = seconds(message.header.stamp)
        age = self.now() - stamp
        with self._link.bank() as bank:
            self._commanded_at = time.monotonic()
            try:
                velocities = self._velocities(message)
                # Until now a stall, as while the other nodes compile, had no motion to stop.
                self._enables_itself &= not (bank.enabled and velocities.any())
                if velocities.any() and abs(age) > self.params.command_timeout:
                    raise InputError(self.clock_mismatch("a joint command is stale: it", stamp))
                bank.command(self._commanded_at, velocities, age)
            except CraneError as error:
                self._enables_itself &= not bank.enabled
                bank.stop(error.message)

    def _velocities(self, message: JointState) -> Floats:
        order = joint_order(message.name, self.crane.ros_joints, "a joint command", ErrorCode.INVALID_INPUT)
        if len(message.velocity) != len(order):
            raise InputError(f"a joint command needs five velocities, got {len(message.velocity)}")
        return np.array(message.velocity)[order] / self.crane.ros_joints.scale

    async def _enable(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        # A client can hear of a sensor's fault just before the valves are disabled for it.
        await self._waiting.until(lambda: not self._is_stopping(), _LEAST_STOP)
        self._publish_status()
        stopped_at = self._stopped_at
        with self._link.bank() as bank:
            recovery = 0.0 if bank.enabled else bank.drive.recover(time.monotonic())
        await self._waiting.until(lambda: time.monotonic() > stopped_at + _LEAST_STOP)
        await self._waiting.until(lambda: not (recovery and self._has_drive_fault()), recovery)
        response.message = (
            self._try_to_enable() if stopped_at == self._stopped_at else "stopped again meanwhile"
        )
        response.success = not response.message
        self._publish_status()
        return response

    def _is_stopping(self) -> bool:
        with self._link.bank() as bank:
            return bank.enabled and bank.findings.fault is not None

    def _has_drive_fault(self) -> bool:
        with self._link.bank() as bank:
            return bool(bank.drive.fault(time.monotonic()))

    def _try_to_enable(self) -> str:
        """Returns what stands in the way, if anything does."""
        if self._link.fault:
            return self._link.fault
        try:
            self._joints.check()
            with self._link.bank() as bank:
                bank.enable(time.monotonic())
        except CraneError as error:
            return error.message
        self._has_run = True
        return ""

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._enables_itself, self._stopped_at = False, time.monotonic()
        with self._link.bank() as bank:
            bank.stop(_STOPPED)
        self._grapple.stop(_STOPPED)
        self._publish_status()
        response.success = True
        return response

    def _supervise(self) -> None:
        with self._link.bank() as bank:
            stuck = time.monotonic() - self._link.served_at
            if stuck > bank.drive.timeout:
                bank.stop(f"the link to the valves has not been served for {stuck:.2f} s")
            self._enables_itself &= not (self._grapple.has_moved or bank.findings.fault)
        if self._enables_itself:
            self._hindrance = self._try_to_enable()
        self._publish_status()
        self._waiting.poll()

    def _reason(self, bank: ValveBank) -> str:
        if bank.enabled:
            return ""
        if self._enables_itself:
            return f"{ValveStatus.STARTING}: {self._hindrance or bank.reason}"
        return self._link.fault or bank.reason

    def _publish_status(self) -> None:
        with self._link.bank() as bank:
            status = ValveStatus(enabled=bank.enabled, reason=self._reason(bank), pump_use=bank.pump_use)
            findings, applied = (
                bank.findings._replace(positions=bank.positions),
                figures_to_message(bank.drive.figures),
            )
        status.header.stamp = self.get_clock().now().to_msg()
        findings, applied.header.stamp = findings._replace(stamp=self.now()), self._figures_stamp
        # A frozen subscriber can hold these calls up, and the watchdog must go on.
        publish_without_gil(self._applied, applied)
        publish_without_gil(self._findings, findings_to_message(findings))
        publish_without_gil(self._status, status)
        self._grapple.update()
        if status.enabled and not self._was_enabled:
            self.get_logger().info("Valves enabled")
        elif self._was_enabled and not status.enabled:
            self._stopped_at = time.monotonic()
            self.get_logger().warning(f"Valves blocked: {status.reason}")
        self._was_enabled = status.enabled


def main() -> int:
    return run_node(ValveBridge, Priority.CONTROL)
