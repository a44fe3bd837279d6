"""The tracker node: follows `joint_trajectory` with the MPC, and demands joint velocities."""

import collections
import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rclpy.time import Time
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.msg import ContactWindow, TrackerStatus, ValveStatus
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.ros.conversion.messages import seconds, trajectory_digest, trajectory_from_message
from tscvpsto_ros.ros.inputs.distance_field import MapInput, MapParameters
from tscvpsto_ros.ros.inputs.joint_states import JointStates, with_passive_joints
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.transforms import Frames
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
from tscvpsto_ros.ros.runtime.parameters import parameter
from tscvpsto_ros.ros.runtime.priority import Priority
from tscvpsto_ros.world.field import DistanceField

_STATES = {
    "moving": TrackerStatus.MOVING,
    "settling": TrackerStatus.SETTLING,
    "braking": TrackerStatus.BRAKING,
}
# All in seconds.
_STATUS_PERIOD = 0.1
_MAX_JOINT_AGE = 0.5
_BRIDGE_TIMEOUT = 0.5
_CLOCK_STALL = 0.5
_CLOCK_JUMP = 2.0
_LATEST_START, _EARLIEST_NOTICE = 1.0, 60.0
# Commands go on for this many periods after a move, in case the last is lost.
_TRAILING_ZEROS = 5


@dataclass(frozen=True)
class TrackerParameters(MapParameters):
    rate: float = parameter(20.0, "Control steps a second", within=(20.0, 100.0))
    damping: bool = parameter(True, "Damp the grapple's sway")


class _Waiting(NamedTuple):
    start_at: float
    trajectory: Trajectory
    window: ContactWindow


class TrackerNode(CraneNode[TrackerParameters]):
    """Control runs on the node's clock. A steady timer reports, and notices if that clock fails."""

    def __init__(self) -> None:
        super().__init__("tracker", TrackerParameters)
        self._period = 1.0 / self.params.rate
        self.get_logger().info("Loading the kernels; the first start compiles them, which takes a minute")
        self._tracker = self._new_tracker()
        self._tracker.warm_up()
        self._status = TrackerStatus()
        self._window = ContactWindow()
        self._waiting: _Waiting | None = None
        self._valves: tuple[float, ValveStatus] | None = None
        self._zeros_left = 0
        self._clock_read, self._stepped_at = self.now(), time.monotonic()
        self._gaps: collections.deque[float] = collections.deque([0.0], round(self.params.rate))
        self._frames = Frames(self, self.base_frame)
        self._maps = MapInput(self, self.params, self._frames)
        self._payload = PayloadInput(self)
        self._joints = JointStates(
            self, with_passive_joints(self.crane), _MAX_JOINT_AGE, self._measure, batched=True
        )
        self._commands = self.create_publisher(JointState, "joint_commands", RELIABLE)
        self._reports = self.create_publisher(TrackerStatus, "tracker_status", RELIABLE)
        self.create_subscription(ValveStatus, "valve_status", self._hear_valves, SENSOR)
        self.create_subscription(ContactWindow, "contact_window", self._hear_window, LATCHED)
        self.create_subscription(JointTrajectory, "joint_trajectory", self._hear_trajectory, RELIABLE)
        self.create_timer(self._period, self._step)
        self.create_steady_timer(_STATUS_PERIOD, self._supervise)

    def health(self) -> Health:
        state = next((name for name, value in _STATES.items() if value == self._status.state), "idle")
        values = {
            "state": state,
            "joint age (s)": self._joints.age,
            "map age (s)": self._maps.age,
            "solve time (s)": float(self._tracker.solve_time),
            "longest period (s)": max(self._gaps),
        }
        try:
            self._joints.positions(), self._maps.field(), self._payload.log()
        except CraneError as error:
            return Health(ERROR, error.message, values)
        if self._status.error_code not in (ErrorCode.OK, ErrorCode.CANCELED):
            return Health(WARN, f"the last move failed: {self._status.error_msg}", values)
        return Health(OK, state, values)

    def close(self) -> None:
        self._abandon(CraneError(ErrorCode.TRACKER_LOST, "the tracker was shut down"))
        self._maps.close()
        self._frames.close()

    def _new_tracker(self) -> Tracker:
        self._field: DistanceField | None = None
        return Tracker(self.crane, self._period, self.params.damping)

    def _measure(self, stamp: float, positions: Floats) -> None:
        self._tracker.measure(stamp, positions)

    def _hear_valves(self, status: ValveStatus) -> None:
        self._valves = time.monotonic(), status

    def _hear_window(self, window: ContactWindow) -> None:
        self._window = window
        self._report()

    def _hear_trajectory(self, message: JointTrajectory) -> None:
        if not message.points:
            self._stop(CraneError(ErrorCode.CANCELED, "the move was stopped by an empty trajectory"))
            self._report()
            return
        digest = trajectory_digest(message)
        self._status = TrackerStatus(
            state=TrackerStatus.MOVING, trajectory=digest, received=(self._status.received + 1) % 2**32
        )
        # Leave to touch is for one trajectory, once.
        window = ContactWindow(approach_start=math.inf)
        if self._window.trajectory == digest:
            window, self._window = self._window, window
        now = self.now()
        start_at = seconds(message.header.stamp) or now
        try:
            trajectory = trajectory_from_message(message, self.crane.ros_joints, self._feed()[:5])
            if not -_LATEST_START <= start_at - now <= _EARLIEST_NOTICE:
                raise CraneError(ErrorCode.CLOCK_ERROR, self.clock_mismatch("the trajectory", start_at))
        except CraneError as error:
            self._stop(error)
        else:
            self._tracker.brake()
            self._waiting = _Waiting(start_at, trajectory, window)
        self._report()

    def _feed(self) -> Floats:
        """Give the tracker the latest inputs, and return the joints (7,). Raises if one cannot be trusted."""
        # Where no bridge has ever spoken, something else turns the commands into motion.
        if self._valves is not None:
            silence, valves = time.monotonic() - self._valves[0], self._valves[1]
            if silence > _BRIDGE_TIMEOUT:
                valves = ValveStatus(reason=f"the valve bridge has been silent for {silence:.2f} s")
            self._tracker.set_valves(valves.enabled, valves.reason)
            # A trajectory stamped for later must not outlast a stop, so it is put up for refusal now.
            if self._waiting and not valves.enabled:
                self._waiting = self._waiting._replace(start_at=-math.inf)
        positions = self._joints.positions()
        # Each new field has the rest of the move checked again.
        if (field := self._maps.field()) is not self._field:
            self._field = field
            self._tracker.set_field(field)
        self._tracker.set_log(self._payload.log())
        return positions

    def _step(self) -> None:
        now, gap = self.now(), time.monotonic() - self._stepped_at
        before, self._clock_read, self._stepped_at = self._clock_read, now, time.monotonic()
        self._gaps.append(gap)
        if not 0 <= now - before <= gap + _CLOCK_JUMP:
            self._abandon(self._clock_fault(f"jumped from {before:.3f} s to {now:.3f} s between two steps"))
            return
        try:
            # After a freeze every input seems stale, which would hide the true cause.
            if now - before > _BRIDGE_TIMEOUT:
                raise CraneError(ErrorCode.TRACKER_LOST, f"the tracker did not run for {now - before:.2f} s")
            self._feed()
        except CraneError as error:
            self._stop(error)
        if self._waiting and now >= self._waiting.start_at:
            _, trajectory, window = self._waiting
            key, self._waiting = str(self._status.received), None
            self._tracker.follow(key, trajectory, window.retreat_end, window.approach_start)
        if not self._tracker.idle:
            self._zeros_left = _TRAILING_ZEROS
        velocities = self._tracker.step(now)
        if self._zeros_left:
            self._zeros_left -= 1
            self._command(velocities, now)
        if self._take_reports():
            self._report()

    def _take_reports(self) -> bool:
        """Bring the status up to date, and say whether its state has changed."""
        status, before = self._status, self._status.state
        for report in self._tracker.reports():
            if report.key == str(status.received):
                status.state = _STATES.get(report.phase, TrackerStatus.BRAKING)
                status.progress = float(report.progress)
                # The first cause is the true one, but a fault while braking outweighs the request to brake.
                is_fault = report.code not in (ErrorCode.OK, ErrorCode.CANCELED)
                if is_fault and status.error_code in (ErrorCode.OK, ErrorCode.CANCELED):
                    self._fail(CraneError(report.code, report.message))
        if self._tracker.idle and not self._waiting:
            status.state = TrackerStatus.IDLE
        return status.state != before

    def _stop(self, cause: CraneError) -> None:
        """Brake the move, if there is one."""
        if self._status.state != TrackerStatus.IDLE and not self._status.error_code:
            self._fail(cause)
            self._waiting = None
            self._tracker.brake()
            self._status.state = TrackerStatus.IDLE if self._tracker.idle else TrackerStatus.BRAKING

    def _abandon(self, cause: CraneError) -> None:
        """Where braking cannot be steered: demand rest at once, and forget all that was estimated."""
        if self._status.state != TrackerStatus.IDLE:
            self._command(np.zeros(5), self.now())
            self._stop(cause)
            self._status.state = TrackerStatus.IDLE
            self._report()
        self._tracker = self._new_tracker()

    def _fail(self, cause: CraneError) -> None:
        self._status.error_code, self._status.error_msg = cause.code, cause.message
        self.get_logger().warning(f"{cause.code.name}: {cause.message}")

    def _supervise(self) -> None:
        stalled = time.monotonic() - self._stepped_at
        is_active = self._status.state != TrackerStatus.IDLE
        if is_active and stalled > _CLOCK_STALL and self.now() - self._clock_read < self._period:
            how = f"went from {self._clock_read:.3f} s to {self.now():.3f} s in {stalled:.2f} s of real time"
            self._abandon(self._clock_fault(how))
        self._report()

    def _clock_fault(self, how: str) -> CraneError:
        simulated = str(self.get_parameter("use_sim_time").value).lower()
        return CraneError(
            ErrorCode.CLOCK_ERROR, f"the tracker's clock {how}; its use_sim_time is {simulated}"
        )

    def _command(self, velocities: Floats, decided_at: float) -> None:
        """Stamped with the step's start, so that the bridge refuses what a freeze has held up since."""
        ros_joints = self.crane.ros_joints
        message = JointState(name=list(ros_joints.names), velocity=(velocities * ros_joints.scale).tolist())
        message.header.stamp = Time(seconds=decided_at).to_msg()
        self._commands.publish(message)

    def _report(self) -> None:
        self._status.header.stamp = self.get_clock().now().to_msg()
        self._status.contact_window = self._window.trajectory
        self._reports.publish(self._status)


def main() -> int:
    return run_node(TrackerNode, Priority.CONTROL)
