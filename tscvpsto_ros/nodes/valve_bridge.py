"""The valve bridge node: joint velocities in, ISOBUS valve frames out."""

import contextlib
import math
import threading
import time
from dataclasses import dataclass

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_srvs.srv import SetBool, Trigger

from tscvpsto_msgs.msg import ValveStatus
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.drives.bank import COMMAND_TIMEOUT, ValveBank
from tscvpsto_ros.drives.can_bus import CanBus
from tscvpsto_ros.drives.isobus.frames import COMMAND_SPACING
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.ros.conversion.messages import joint_order, seconds
from tscvpsto_ros.ros.inputs.joint_states import JointStates, with_passive_joints
from tscvpsto_ros.ros.runtime.node import ERROR, LATCHED, OK, SENSOR, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import Parameters, parameter
from tscvpsto_ros.ros.runtime.priority import Priority, ask_for_real_time
from tscvpsto_ros.ros.runtime.without_gil import publish_without_gil

_STATUS_PERIOD = 0.05
_REOPEN_PERIOD = 0.5
_MAX_JOINT_AGE = 0.5
_STOPPED = "stopped on request"


@dataclass(frozen=True)
class BridgeParameters(Parameters):
    can_interface: str = parameter("socketcan", "The python-can interface")
    can_channel: str = parameter("can0", "The CAN channel")
    can_address: int = parameter(0x22, "The source address to claim on the bus", within=(0, 253))
    command_timeout: float = parameter(
        COMMAND_TIMEOUT,
        "Seconds without a joint command, while moving, until the valves block",
        within=(0.02, 1.0),
    )
    enable_on_start: bool = parameter(
        False, "Enable the valves unasked until they are first used. Simulation only"
    )


class ValveBridge(CraneNode[BridgeParameters]):
    """The bus and the watchdog have a thread of their own, on the steady clock, whatever ROS is doing."""

    def __init__(self) -> None:
        super().__init__("valve_bridge", BridgeParameters)
        self._bus = CanBus(self.params.can_interface, self.params.can_channel)
        self._bank = ValveBank(self.crane, self.params.can_address, self.params.command_timeout)
        self._lock = threading.Lock()
        self._link_fault = ""
        self._served_at = time.monotonic()
        self._commanded_at = -math.inf
        self._enable_pending = self.params.enable_on_start
        self._was_enabled = self._has_run = False
        self._grapple_done: Future | None = None
        self._status = self.create_publisher(ValveStatus, "valve_status", LATCHED)
        # The passive joints help the velocity loop, but it works without them.
        self._joints = JointStates(self, with_passive_joints(self.crane), _MAX_JOINT_AGE, self._measure, 5)
        self.create_subscription(JointState, "joint_commands", self._command, SENSOR)
        self.create_service(Trigger, "valves/enable", self._enable)
        self.create_service(Trigger, "valves/stop", self._stop)
        # Its answer waits for the jaws, and the other callbacks must not.
        self.create_service(SetBool, "grapple", self._grapple, callback_group=ReentrantCallbackGroup())
        self.create_steady_timer(_STATUS_PERIOD, self._supervise)
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._serve_bus, name="bus", daemon=True)
        self._thread.start()

    def health(self) -> Health:
        bank = self._bank
        values = {
            "enabled": bank.enabled,
            "valves": "neutral" if bank.neutral else "open",
            "pump use": bank.pump_use,
            "joint age (s)": self._joints.age,
            "command age (s)": time.monotonic() - self._commanded_at,
        }
        if bank.enabled:
            return Health(OK, "enabled", values)
        is_fault = self._link_fault or (self._has_run and bank.reason != _STOPPED)
        return Health(ERROR if is_fault else WARN, self._reason(), values)

    def close(self) -> None:
        with self._lock:
            self._bank.stop("the valve bridge was shut down")
        self._ending.set()
        self._thread.join(1.0)
        self._publish_status()

    def _serve_bus(self) -> None:
        ask_for_real_time(Priority.WATCHDOG)
        pause = 0.0
        while not self._ending.wait(pause):
            try:
                pause = self._exchange() + COMMAND_SPACING - time.monotonic()
                self._link_fault = ""
            except CraneError as error:
                self._link_fault = error.message
                # Old commands wait in a full queue, so "block" must follow them the moment that it drains.
                pause = 0.0 if self._bus.is_open else _REOPEN_PERIOD
                with self._lock:
                    self._bank.stop(error.message)
        # Twice, since a valve may pass over a frame that follows the last one too closely.
        with contextlib.suppress(CraneError):
            for _ in range(2):
                self._bus.send(self._bank.neutral_frames())
                time.sleep(COMMAND_SPACING)
        self._bus.close()

    def _exchange(self) -> float:
        received = self._bus.receive()
        with self._lock:
            now = self._served_at = time.monotonic()
            for frame in received:
                self._bank.receive(now, frame)
            due = self._bank.tick(now)
        self._bus.send(due)
        return now

    def _measure(self, stamp: float, positions: Floats) -> None:
        with self._lock:
            self._bank.measure(time.monotonic(), positions)

    def _command(self, message: JointState) -> None:
        stamp = seconds(message.header.stamp)
        age = self.now() - stamp
        with self._lock:
            self._commanded_at = time.monotonic()
            # Until now a stall, as while the other nodes compile, had no motion to stop.
            self._enable_pending = False
            try:
                velocities = self._velocities(message)
                if velocities.any() and abs(age) > self.params.command_timeout:
                    raise InputError(self.clock_mismatch("a joint command is stale: it", stamp))
                self._bank.command(self._commanded_at, velocities, age)
            except CraneError as error:
                self._bank.stop(error.message)

    def _velocities(self, message: JointState) -> Floats:
        order = joint_order(message.name, self.crane.ros_joints, "a joint command", ErrorCode.INVALID_INPUT)
        if len(message.velocity) != len(order):
            raise InputError(f"a joint command needs five velocities, got {len(message.velocity)}")
        return np.array(message.velocity)[order] / self.crane.ros_joints.scale

    def _enable(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.message = self._try_to_enable()
        response.success = not response.message
        self._publish_status()
        return response

    def _try_to_enable(self) -> str:
        """Returns what stands in the way, if anything does."""
        if self._link_fault:
            return self._link_fault
        try:
            self._joints.positions()
            with self._lock:
                self._bank.enable(time.monotonic())
        except CraneError as error:
            return error.message
        self._has_run = True
        return ""

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._enable_pending = False
        with self._lock:
            self._bank.stop(_STOPPED)
        self._publish_status()
        response.success = True
        return response

    async def _grapple(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        try:
            with self._lock:
                self._bank.move_grapple(time.monotonic(), request.data)
        except CraneError as error:
            response.message = error.message
            return response
        self._finish_grapple("a newer request replaced this one")
        self._grapple_done = Future()
        response.message = await self._grapple_done
        response.success = not response.message
        return response

    def _finish_grapple(self, failure: str) -> None:
        if self._grapple_done is not None:
            self._grapple_done.set_result(failure)
            self._grapple_done = None

    def _supervise(self) -> None:
        with self._lock:
            stuck = time.monotonic() - self._served_at
            if stuck > self.crane.dynamics.valves.timeout:
                self._bank.stop(f"the CAN link has not been served for {stuck:.2f} s")
        if self._enable_pending and not self._bank.enabled:
            self._try_to_enable()
        self._publish_status()

    def _reason(self) -> str:
        return "" if self._bank.enabled else self._link_fault or self._bank.reason

    def _publish_status(self) -> None:
        with self._lock:
            status = ValveStatus(
                enabled=self._bank.enabled, reason=self._reason(), pump_use=self._bank.pump_use
            )
            if not self._bank.grapple_moving:
                self._finish_grapple(status.reason)
        status.header.stamp = self.get_clock().now().to_msg()
        # A frozen subscriber can hold this call up, and the watchdog must go on.
        publish_without_gil(self._status, status)
        if status.enabled and not self._was_enabled:
            self.get_logger().info("Valves enabled")
        elif self._was_enabled and not status.enabled:
            self.get_logger().warning(f"Valves blocked: {status.reason}")
        self._was_enabled = status.enabled


def main() -> int:
    return run_node(ValveBridge, Priority.CONTROL)
