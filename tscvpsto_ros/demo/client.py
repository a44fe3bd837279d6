"""The demo's client: it asks for the logs to be loaded, and plays the operator who goes on after a stop."""

import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point, PoseStamped
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import SetBool, Trigger

from tscvpsto_msgs.action import LoadLogs, LoadPile
from tscvpsto_msgs.msg import LogJob, Payload
from tscvpsto_ros.demo.layout import Layout
from tscvpsto_ros.demo.loading_cycle import LogPose
from tscvpsto_ros.demo.recording import Recording
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.pile.job import Task
from tscvpsto_ros.ros.conversion.messages import yaw_to_quaternion
from tscvpsto_ros.ros.conversion.piles import area_to_message
from tscvpsto_ros.ros.launching.processes import NodeProcess

_ANSWER_TIME, _LOG_TIME, _PILE_TIME = 30.0, 600.0, 7200.0  # s
_MAX_RESUMES = 10
# How a crane stops when a busy computer starves one of its nodes.
_STALLS = (
    ErrorCode.VALVES_DISABLED,
    ErrorCode.VALVE_FAULT,
    ErrorCode.NO_JOINT_STATES,
    ErrorCode.TRACKER_LOST,
    ErrorCode.TRACKING_FAILED,
    ErrorCode.SOLVER_FAILED,
    ErrorCode.CLOCK_ERROR,
)
_MOVES = {"gripping": "fetch", "releasing": "carry"}


class Operator:
    """Each method spins the node's executor until it is done."""

    def __init__(self, node: Node, processes: list[NodeProcess], recording: Recording) -> None:
        self._node, self._processes, self._recording = node, processes, recording
        self._loader = ActionClient(node, LoadLogs, "load_logs")
        self._enable = node.create_client(Trigger, "valves/enable")
        self._grapple = node.create_client(SetBool, "grapple")
        self._times: list[float] = []
        self.phases: list[tuple[float, str]] = []  # when each began, and at last the end

    def load(self, layout: Layout) -> list[float]:
        """Each log's cycle time in seconds, with any stop on the way."""
        payload = Payload(length=layout.log.length, diameter=layout.log.diameter, mass=layout.log.mass)
        jobs = [LogJob(source=_pose(a), destination=_pose(b), log=payload) for a, b in layout.jobs]
        self.spin_until(self._loader.server_is_ready, "the loader")
        times, cycle_began = self._times, time.monotonic()
        for _ in range(_MAX_RESUMES * len(jobs)):
            sent_at, goal = time.monotonic(), LoadLogs.Goal(logs=jobs[len(times) :])
            handle = self._answer(self._loader.send_goal_async(goal, self._print), "the loader")
            result = self._answer(handle.get_result_async(), "the logs", _LOG_TIME * len(jobs)).result
            for cycle_time in result.cycle_times:
                sent_at += cycle_time
                times.append(sent_at - cycle_began)
                cycle_began = sent_at
            if not self._goes_on(result):
                break
        if result.error_code:
            raise CraneError(ErrorCode(result.error_code), result.error_msg)
        self.phases.append((time.monotonic(), ""))
        return times

    def load_pile(self, task: Task) -> float:
        """The job's time in seconds, with any stop on the way."""

        def show(message: Any) -> None:
            self.phases.append((time.monotonic(), message.feedback.phase))
            print(f"{time.monotonic() - began:7.1f} s  {message.feedback.phase}")

        client = ActionClient(self._node, LoadPile, "load_pile")
        goal = LoadPile.Goal(
            source=area_to_message(task.source), destination=area_to_message(task.destination)
        )
        self.spin_until(client.server_is_ready, "the loader")
        began = time.monotonic()
        for _ in range(_MAX_RESUMES):
            handle = self._answer(client.send_goal_async(goal, show), "the loader")
            result = self._answer(handle.get_result_async(), "the pile", _PILE_TIME).result
            print(f"{result.grasps} grasps of {result.mass:.0f} kg in all; {result.failed_grasps} failed")
            if not self._goes_on(result):
                break
        if result.error_code:
            raise CraneError(ErrorCode(result.error_code), result.error_msg)
        print(f"It has ended, as {result.error_msg}.")
        return time.monotonic() - began

    def _goes_on(self, result: Any) -> bool:
        """Whether the crane has only stalled. It is then made ready for the same goal again."""
        if result.error_code not in _STALLS:
            return False
        # A swinging grapple is no start for a plan, and the diagnostics take a moment too.
        self.wait(1.0)
        # Whatever else stops the crane, a fault of its sensors is never ridden out.
        if self._recording.has_sensor_fault:
            return False
        print(f"  stopped: {result.error_msg}. Enabling the valves and going on.")
        self.spin_until(self._is_enabled, "the valves")
        # The loader does not set out with jaws that have stopped half open.
        if self.phases and self.phases[-1][1] == "fetching":
            self._answer(self._grapple.call_async(SetBool.Request(data=False)), "the jaws")
        return True

    def wait(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        self.spin_until(lambda: time.monotonic() > until, "time to pass")

    def spin_until(self, condition: Callable[[], bool], what: str, timeout: float = _ANSWER_TIME) -> None:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                raise CraneError(ErrorCode.TIMEOUT, f"waited {timeout:g} s for {what}")
            self._node.executor.spin_once(timeout_sec=0.1)
            for process in self._processes:
                if process.poll() is not None:
                    cause = f"the {process.spec.executable} ended with status {process.returncode}"
                    raise CraneError(ErrorCode.INTERNAL_ERROR, f"{cause}:\n{process.output[-2000:]}")

    def _print(self, message: Any) -> None:
        news, now = message.feedback, time.monotonic()
        if news.phase in _MOVES and self.phases:
            number = len(self._times) + news.log + 1
            print(
                f"  {_MOVES[news.phase]} log {number}: duration {news.duration:5.2f} s, "
                f"planning time {1e3 * news.planning_time:4.0f} ms, clearance {news.clearance:.2f} m, "
                f"peak pump use {news.peak_pump:4.0%}, settled after {now - self.phases[-1][0]:5.2f} s"
            )
        self.phases.append((now, news.phase))

    def _is_enabled(self) -> bool:
        self.spin_until(self._enable.service_is_ready, "the valve bridge")
        return bool(self._answer(self._enable.call_async(Trigger.Request()), "the valve bridge").success)

    def _answer(self, future: Future, what: str, timeout: float = _ANSWER_TIME) -> Any:
        self.spin_until(future.done, what, timeout)
        return future.result()


def _pose(log: LogPose) -> PoseStamped:
    pose = PoseStamped()
    pose.pose.position = Point(x=float(log.x), y=float(log.y), z=float(log.z))
    pose.pose.orientation = yaw_to_quaternion(log.yaw)
    return pose
