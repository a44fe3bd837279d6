"""The tracker node: follows `joint_trajectory` with the MPC, and demands joint velocities."""

import collections
import math
import time
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PointStamped
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs.msg import ContactWindow, SensorStatus, TrackerStatus
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation import learnt
from tscvpsto_ros.control.supervision.jogging import JOG
from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode
from tscvpsto_ros.nodes.tracker.bridge_input import TIMEOUT, BridgeInput
from tscvpsto_ros.nodes.tracker.gauges import closure_in, efforts_in
from tscvpsto_ros.nodes.tracker.jog_input import JogInput
from tscvpsto_ros.nodes.tracker.learning import Learning
from tscvpsto_ros.nodes.tracker.load_output import LoadOutput, load_values
from tscvpsto_ros.nodes.tracker.notes import Notes
from tscvpsto_ros.nodes.tracker.swing_output import SwingOutput
from tscvpsto_ros.ros.conversion.messages import seconds, trajectory_digest, trajectory_from_message
from tscvpsto_ros.ros.conversion.sensor_status import findings_to_message
from tscvpsto_ros.ros.inputs.distance_field import MapInput
from tscvpsto_ros.ros.inputs.gravity import GravityInput, SiteParameters
from tscvpsto_ros.ros.inputs.joint_states import JointStates
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.speed_scale import ScaleInput
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.inputs.turn_memory import TurnMemory
from tscvpsto_ros.ros.runtime.node import (
    ERROR,
    LATCHED,
    OK,
    RELIABLE,
    WARN,
    CraneNode,
    Health,
    run_node,
)
from tscvpsto_ros.ros.runtime.parameters import parameter, parameter_error
from tscvpsto_ros.ros.runtime.priority import Priority
from tscvpsto_ros.world.field import DistanceField

# All in seconds.
_STATUS_PERIOD = 0.1
_START_UP = 5.0  # that a trajectory waits for inputs which are known to be on their way
_CLOCK_STALL = 0.5
_CLOCK_JUMP = 2.0
_LATEST_START, _EARLIEST_NOTICE = 1.0, 60.0
# Commands go on for this many periods after a move, in case the last is lost.
_TRAILING_ZEROS = 5
_AT_REST = (Phase.WAITING, Phase.DONE)


@dataclass(frozen=True)
class TrackerParameters(SiteParameters):
    rate: float = parameter(20.0, "Control steps a second", within=(20.0, 100.0))
    damping: bool = parameter(True, "Damp the grapple's sway")
    swing_sensors: bool = parameter(True, "False: the passive joints are not measured, so damp on the model")
    jaw_sensor: str = parameter("", "The joint on joint_states that measures the jaws, if there is one")
    jaw_readings: tuple[float, ...] = parameter(
        (0.0, 1.0), "Its positions with the jaws open, and shut on nothing"
    )


class TrackerNode(CraneNode[TrackerParameters]):
    """Control runs on the node's clock. A steady timer reports, and notices if that clock fails."""

    def __init__(self) -> None:
        super().__init__("tracker", TrackerParameters)
        if len(set(self.params.jaw_readings)) != 2 or len(self.params.jaw_readings) != 2:
            raise parameter_error(self, "jaw_readings", "expected two different positions: open, and shut")
        self._period = 1.0 / self.params.rate
        self.get_logger().info("Loading the kernels; the first start compiles them, which takes a minute")
        self._tracker = self._new_tracker()
        self._tracker.warm_up()
        self._status, self._key = TrackerStatus(), ""  # with the key of the move that it is about
        self._window = ContactWindow()
        self._received_at = -math.inf
        self._zeros_left = self._stops_told = 0
        self._clock_read, self._stepped_at = self.now(), time.monotonic()
        self._gaps: collections.deque[float] = collections.deque([0.0], round(self.params.rate))
        self._frames = Frames(self, self.base_frame)
        self._maps = MapInput(self, self.params, self._frames, self.params.scene)
        self._scale, self._jog = ScaleInput(self), JogInput(self, self._frames, lambda: self._tracker.stick)
        self._notes = Notes(self, self._maps, self._tracker)
        self._payload = PayloadInput(self)
        self._swing = None if self.params.swing_sensors else SwingOutput(self)
        self._gravity, self._load = GravityInput(self, self._frames, self.params.scene), LoadOutput(self)
        self._turns = TurnMemory(self, self._tracker.intake.readings)
        self._learning = Learning(self, self._tracker.estimator)
        required = 7 if self.params.swing_sensors else 5
        self._joints = JointStates(self, self._measure, required, batched=True, on_message=self._gauge)
        self._commands = self.create_publisher(JointState, "joint_commands", RELIABLE)
        self._reports = self.create_publisher(TrackerStatus, "tracker_status", RELIABLE)
        self._findings = self.create_publisher(SensorStatus, "tracker_sensor_status", RELIABLE)
        self._jaw_stops = self.create_publisher(Empty, "grapple/stop", RELIABLE)
        self._bridge = BridgeInput(self, self._feed_valves, lambda findings: self._tracker.hear(findings))
        self.create_subscription(ContactWindow, "contact_window", self._hear_window, LATCHED)
        self.create_subscription(PointStamped, "press_at", self._hear_press, RELIABLE)
        self.create_subscription(JointTrajectory, "joint_trajectory", self._hear_trajectory, RELIABLE)
        self._timer = self.create_timer(self._period, self._step)
        self.create_steady_timer(_STATUS_PERIOD, self._supervise)

    def health(self) -> Health:
        state = ("idle", "moving", "settling", "braking")[self._status.state]
        values = {
            "state": state,
            "phase": self._tracker.phase.value,
            "speed scale": self._scale.value(),
            "jog": (jog_refusal := self._jog.refusal()),
            "joint age (s)": self._joints.age,
            "map age (s)": self._maps.age,
            "solve time (s)": float(self._tracker.solve_time),
            "longest period (s)": max(self._gaps),
            "valve bridge": "none" if self._bridge.valves() is None else "heard",
            "payload": self._payload.description,
            "gravity from": self._gravity.source,
            **load_values(self._tracker),
            **self._tracker.monitor.summary(),
            **learnt.summary(self._tracker.estimator),
        }
        try:
            self._joints.check()
            self._maps.field(), self._payload.log()
        except CraneError as error:
            return Health(ERROR, error.message, values)
        if fault := self._tracker.monitor.fault:
            return Health(ERROR, fault.message, values)
        if refusal := self._scale.refusal or jog_refusal:
            return Health(WARN, refusal, values)
        if self._status.error_code not in (ErrorCode.OK, ErrorCode.CANCELED):
            return Health(WARN, f"the last move failed: {self._status.error_msg}", values)
        if self._gravity.warning:
            return Health(WARN, self._gravity.warning, values)
        return Health(OK, state, values)

    def close(self) -> None:
        self._abandon(CraneError(ErrorCode.TRACKER_LOST, "the tracker was shut down"))
        self._maps.close()
        self._frames.close()

    def _new_tracker(self) -> Tracker:
        self._field: DistanceField | None = None
        return Tracker(self.crane, self._period, self.params.damping, swing_sensors=self.params.swing_sensors)

    def _measure(self, stamp: float, positions: Floats, delay: float) -> None:
        self._tracker.measure(stamp, positions, delay)

    def _gauge(self, message: JointState) -> None:
        if message.effort or self.params.jaw_sensor:
            closure = closure_in(message, self.params.jaw_sensor, self.params.jaw_readings)
            self._tracker.observer.gauge(efforts_in(message, self.crane), closure)

    def _hear_window(self, window: ContactWindow) -> None:
        self._window = window
        self._report()

    def _hear_press(self, place: PointStamped) -> None:
        is_ours = place.header.frame_id in ("", self.base_frame)
        self._tracker.press_at = np.array([place.point.x, place.point.y, place.point.z]) if is_ours else None

    def _hear_trajectory(self, message: JointTrajectory) -> None:
        self._take_reports()
        if message.points:
            self._follow(message)
        else:
            self._tracker.stop(CraneError(ErrorCode.CANCELED, "the move was stopped by an empty trajectory"))
        self._take_reports()
        self._report()

    def _follow(self, message: JointTrajectory) -> None:
        digest, self._received_at = trajectory_digest(message), time.monotonic()
        self._status = TrackerStatus(trajectory=digest, received=(self._status.received + 1) % 2**32)
        self._key = str(self._status.received)
        # Leave to touch is for one trajectory, once.
        window = ContactWindow(approach_start=math.inf)
        if self._window.trajectory == digest:
            window, self._window = self._window, window
        now = self.now()
        start_at = seconds(message.header.stamp) or now
        try:
            if not self._is_starting():
                self._feed()
            trajectory = trajectory_from_message(message, self.crane.ros_joints, self._start())
            if not -_LATEST_START <= start_at - now <= _EARLIEST_NOTICE:
                raise CraneError(ErrorCode.CLOCK_ERROR, self.clock_mismatch("the trajectory", start_at))
        except CraneError as error:
            self._fail(error)
            if not self._tracker.idle:
                self._tracker.brake()
        else:
            self._tracker.follow(self._key, trajectory, window.retreat_end, window.approach_start, start_at)
            self._notes.note_move(trajectory, window.retreat_end, window.approach_start)

    def _start(self) -> Floats | None:
        positions = self._tracker.intake.readings.positions[:5]
        return positions if np.isfinite(positions).all() else None

    def _is_starting(self) -> bool:
        """Whether the latest trajectory may still wait for a node that is only just starting."""
        if time.monotonic() > self._received_at + _START_UP or self._tracker.phase not in _AT_REST:
            return False
        awaits_joints = math.isinf(self._joints.age) and self.is_published("joint_states")
        awaited = (self._maps, self._gravity, self._learning)
        return self._bridge.is_starting or awaits_joints or any(each.is_awaited for each in awaited)

    def _feed_valves(self) -> None:
        valves = self._bridge.valves()
        if valves is None or (self._bridge.is_starting and self._is_starting()):
            return
        self._tracker.set_valves(valves.enabled, valves.reason)
        self._tracker.valves_shut = not valves.pump_use if valves.enabled else None

    def _feed(self) -> None:
        """Give the tracker the latest inputs. Raises if one cannot be trusted."""
        self._feed_valves()
        self._tracker.set_jaws(self._bridge.jaws)
        self._tracker.set_gravity(self._gravity.down)
        self._joints.check()
        # Each new field has the rest of the move checked again.
        if (field := self._maps.field()) is not self._field:
            self._field = field
            self._tracker.set_field(field)
        self._tracker.set_log(self._payload.log())

    def _step(self) -> None:
        now, gap = self.now(), time.monotonic() - self._stepped_at
        before, self._clock_read, self._stepped_at = self._clock_read, now, time.monotonic()
        self._gaps.append(gap)
        if not 0 <= now - before <= gap + _CLOCK_JUMP:
            self._abandon(self._clock_fault(f"jumped from {before:.3f} s to {now:.3f} s between two steps"))
            return
        tracker, is_starting = self._tracker, self._is_starting()
        was_busy = not tracker.idle
        # After a freeze every input seems stale, which would hide the true cause.
        if was_busy and now - before > TIMEOUT:
            tracker.halt(
                CraneError(ErrorCode.TRACKER_LOST, f"the tracker did not run for {now - before:.2f} s")
            )
        try:
            self._feed()
        except CraneError as error:
            if not (tracker.idle or is_starting):
                tracker.stop(error)
            elif tracker.stick.wish(now) is not None:
                tracker.halt(error)
        tracker.set_scale(self._scale.value())
        tracker.held = is_starting or self._bridge.holds_motion
        velocities = tracker.step(now)
        self._learning.publish(now)
        if was_busy or not tracker.idle:
            self._zeros_left = _TRAILING_ZEROS
        if self._zeros_left:
            self._zeros_left -= 1
            self._command(velocities, now)
            self._findings.publish(findings_to_message(tracker.findings()))
        if self._swing:
            self._swing.publish(tracker, now)
        if self._take_reports():
            self._report()
        self._notes.turn_page()

    def _take_reports(self) -> bool:
        """Bring the status up to date, and say whether it has changed."""
        status, tracker = self._status, self._tracker
        before = status.state, status.error_code
        for report in tracker.reports():
            if (report.key, report.phase) == (JOG, Phase.MOVING):
                self._key, status.trajectory, status.error_code, status.error_msg = JOG, JOG, ErrorCode.OK, ""
            is_latest = report.key == self._key
            if is_latest:
                status.progress = float(report.progress) * (report.key != JOG)
            if report.phase is Phase.DONE and not report.code:
                self._learning.remember()
            # A fault while braking outweighs the request to brake, or the refusal that led to it.
            outweighs = report.code not in REQUESTED and status.error_code in (
                *REQUESTED,
                ErrorCode.INVALID_TRAJECTORY,
            )
            if report.code and (is_latest or outweighs):
                self._fail(self._bridge.explain(CraneError(report.code, report.message)))
        status.state = _state(tracker.phase, status.progress)
        if tracker.stops != self._stops_told:
            self._stops_told = tracker.stops
            self._jaw_stops.publish(Empty())
        return (status.state, status.error_code) != before

    def _abandon(self, cause: CraneError) -> None:
        """Where braking cannot be steered: demand rest at once, and forget all that was estimated."""
        if not self._tracker.idle:
            self._command(np.zeros(5), self.now())
            self._tracker.halt(cause)
            self._take_reports()
            self._report()
        stick = self._tracker.stick
        self._tracker, self._stops_told = self._new_tracker(), 0
        self._tracker.stick = stick
        self._notes.follow(self._tracker)
        self._turns.follow(self._tracker.intake.readings)
        self._learning.follow(self._tracker.estimator)

    def _fail(self, cause: CraneError) -> None:
        if (self._status.error_code, self._status.error_msg) != (cause.code, cause.message):
            self._status.error_code, self._status.error_msg = cause.code, cause.message
            self.log_ending(
                cause.code, cause.message, is_expected=cause.code in (*REQUESTED, ErrorCode.PATH_BLOCKED)
            )

    def _supervise(self) -> None:
        if self.now() < self._clock_read:
            # The timer would wait until the clock has caught up.
            self._timer.reset()
            self._step()
        stalled = time.monotonic() - self._stepped_at
        is_active = self._status.state != TrackerStatus.IDLE
        if is_active and stalled > _CLOCK_STALL and self.now() - self._clock_read < self._period:
            how = f"went from {self._clock_read:.3f} s to {self.now():.3f} s in {stalled:.2f} s of real time"
            self._abandon(self._clock_fault(how))
        if not self._zeros_left:
            self._findings.publish(findings_to_message(self._tracker.findings()))
        self._load.publish(self._tracker)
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


def _state(phase: Phase, progress: float) -> int:
    """The released `TrackerStatus` tells fewer phases apart."""
    if phase is Phase.DONE:
        return int(TrackerStatus.IDLE)
    if phase in (Phase.BRAKING, Phase.STOPPING):
        return int(TrackerStatus.BRAKING)
    return int(TrackerStatus.SETTLING if progress >= 1.0 else TrackerStatus.MOVING)


def main() -> int:
    return run_node(TrackerNode, Priority.CONTROL)
