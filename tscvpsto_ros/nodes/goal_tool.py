"""The `goal_tool` node: RViz's clicks become previews, and a second step makes a preview a motion."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from geometry_msgs.msg import PointStamped, Pose, PoseStamped
from rclpy.action import ActionClient
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.msg import Marker, MarkerArray

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import GRAPPLE, Log
from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes import preview
from tscvpsto_ros.nodes.base import LATCHED, OK, RELIABLE, WARN, CraneNode, Health, run_node
from tscvpsto_ros.nodes.cloud_message import points_to_message
from tscvpsto_ros.nodes.frames import Frames
from tscvpsto_ros.nodes.goal_marker import MENU, GoalMarker, goal_to_pose
from tscvpsto_ros.nodes.joint_states import JointStates
from tscvpsto_ros.nodes.map_input import MapInput, MapParameters
from tscvpsto_ros.nodes.messages import goal_from_pose, trajectory_from_message
from tscvpsto_ros.nodes.parameters import Parameters, parameter
from tscvpsto_ros.nodes.payload import PayloadInput
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.field import DistanceField

# RViz sends the marker's pose back in float32 with every click, moved or not.
_SAME_GOAL = 1e-3
_SAME_START = 0.02  # rad or m
_SAME_PATH = 0.5  # m
_MAX_COORDINATE = 1e4
_MAX_JOINT_AGE = 1.0


@dataclass(frozen=True)
class GoalToolParameters(Parameters):
    working_height: float = parameter(
        3.0, "The tip's height in the base frame for 2D Goal Pose, in metres", within=(-30.0, 30.0)
    )
    stand_off: float = parameter(
        0.3, "Metres between a clicked point and the grapple or log above it", within=(0.0, 10.0)
    )


@dataclass(frozen=True, eq=False)
class _Preview:
    """The motion on the screen, and the load that it was planned for."""

    trajectory: Trajectory
    log: Log | None


@dataclass(eq=False)
class _Request:
    """A goal on its way through the planner."""

    log: Log | None
    approved: Trajectory | None  # the preview that is being executed, if one is
    handle: Any = None


class GoalTool(CraneNode[GoalToolParameters]):
    """Only `_execute` can move the crane, and only to the goal whose preview is on the screen."""

    def __init__(self) -> None:
        super().__init__("goal_tool", GoalToolParameters)
        self._goal: Floats | None = None
        self._preview: _Preview | None = None
        self._request: _Request | None = None
        self._dragged = False
        self._motion: list[Marker] = []
        self._status = "waiting for a goal"
        self._drawn_field: DistanceField | None = None
        self._frames = Frames(self, self.base_frame)
        self._joints = JointStates(self, self.crane.wire, _MAX_JOINT_AGE)
        self._payload = PayloadInput(self)
        self._map = MapInput(self, MapParameters(unknown_space="free"), self._frames)
        self._marker = GoalMarker(self, self._on_feedback)
        self._planner = ActionClient(self, PlanToPose, "plan_to_pose")
        action = self.resolve_topic_name("plan_to_pose")
        self._cancel_all = self.create_client(CancelGoal, f"{action}/_action/cancel_goal")
        self._brake = self.create_publisher(JointTrajectory, "joint_trajectory", RELIABLE)
        self._previews = self.create_publisher(MarkerArray, "~/preview", LATCHED)
        self._obstacles = self.create_publisher(PointCloud2, "~/obstacles", LATCHED)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal_pose, RELIABLE)
        self.create_subscription(PointStamped, "clicked_point", self._on_clicked_point, RELIABLE)
        self.create_subscription(JointTrajectory, "joint_trajectory", self._on_trajectory, RELIABLE)
        self.create_service(Trigger, "~/execute", functools.partial(self._serve, self._execute))
        self.create_service(Trigger, "~/stop", functools.partial(self._serve, self._stop))
        self.create_steady_timer(1.0, self._look_around)

    def health(self) -> Health:
        values: dict[str, object] = {"joint state age (s)": self._joints.age, "map age (s)": self._map.age}
        if not self._planner.server_is_ready():
            return Health(WARN, "no planner serves plan_to_pose", values)
        return Health(OK, self._status, values)

    def close(self) -> None:
        if self._is_moving:
            self._stop()
        self._map.close()
        self._frames.close()

    @property
    def _is_moving(self) -> bool:
        return self._request is not None and self._request.approved is not None

    def _on_goal_pose(self, message: PoseStamped) -> None:
        with self._refusals():
            self._drop_preview()
            goal = self._in_base_frame(message.header, message.pose)
            goal[2] = self.params.working_height + message.pose.position.z
            self._plan(goal)

    def _on_clicked_point(self, message: PointStamped) -> None:
        with self._refusals():
            self._drop_preview()
            goal = self._in_base_frame(message.header, Pose(position=message.point))
            body, log = self.crane.body, self._payload.log()
            depth = max(
                body.grapple_bottom + body.radii[GRAPPLE], body.log_drop + log.diameter / 2 if log else 0
            )
            goal[2] += depth + self.params.stand_off
            goal[3] = (self._tip() if self._goal is None else self._goal)[3]
            self._plan(goal)

    def _on_feedback(self, feedback: Feedback) -> None:
        choice = MENU.get(feedback.menu_entry_id) if feedback.event_type == Feedback.MENU_SELECT else None
        if choice == "Stop":
            self._stop()
            return
        if self._is_moving and self._goal is not None:
            if feedback.event_type == Feedback.MOUSE_UP:
                self._marker.place(self._goal)
            return
        with self._refusals():
            goal = self._in_base_frame(feedback.header, feedback.pose)
            if self._goal is None or _gap(goal, self._goal) > _SAME_GOAL:
                self._drop_preview()
                self._goal, self._dragged = goal, True
                self._show("let go to plan")
            if choice == "Execute":
                self._execute()
            elif choice == "Plan" or (feedback.event_type == Feedback.MOUSE_UP and self._dragged):
                self._plan(self._goal)

    def _serve(
        self, act: Callable[[], None], _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        with self._refusals():
            act()
            response.success = True
        response.message = self._status
        return response

    def _plan(self, goal: Floats) -> None:
        self._drop_preview()
        self._goal, self._dragged = goal, False
        self._marker.place(goal)
        self._send(goal, None)
        self._show("planning")

    def _execute(self) -> None:
        self._refuse_while_moving()
        shown = self._preview
        if shown is None or self._goal is None:
            raise InputError("there is no preview to execute; choose Plan first")
        if (
            shown.log != self._payload.log()
            or np.abs(self._joints.positions() - shown.trajectory.positions[0]).max() > _SAME_START
        ):
            self._drop_preview()
            raise InputError("the crane or its load has changed since the preview; choose Plan again")
        self._send(self._goal, shown.trajectory)
        self._preview = None
        self._show("moving")

    def _stop(self) -> None:
        """Brake, whoever asked for the motion."""
        if self._cancel_all.service_is_ready():
            # A request with no goal's id and no stamp cancels every goal.
            self._cancel_all.call_async(CancelGoal.Request())
        self._brake.publish(JointTrajectory())
        self._request = None
        self._drop_preview()
        self._show("stopped by the operator")

    def _send(self, goal: Floats, approved: Trajectory | None) -> None:
        if not self._planner.server_is_ready():
            raise InputError("no planner serves plan_to_pose")
        target = PoseStamped(header=Header(frame_id=self.base_frame), pose=goal_to_pose(goal))
        self._request = request = _Request(self._payload.log(), approved)
        sent = self._planner.send_goal_async(PlanToPose.Goal(target=target, plan_only=approved is None))
        sent.add_done_callback(functools.partial(self._on_answer, request))

    def _on_answer(self, request: _Request, answer: Future) -> None:
        request.handle = answer.result()
        if not request.handle.accepted:
            if request is self._request:
                self._request = None
                self._show("the planner rejected the goal", refused=True)
        elif request is self._request:
            request.handle.get_result_async().add_done_callback(functools.partial(self._on_result, request))
        else:
            # It was stopped or replaced before the planner had heard of it.
            request.handle.cancel_goal_async()

    def _on_result(self, request: _Request, outcome: Future) -> None:
        if request is not self._request:
            return
        self._request, self._motion, result = None, [], outcome.result().result
        with self._refusals():
            if result.error_code:
                raise CraneError(ErrorCode(result.error_code), result.error_msg)
            if outcome.result().status != GoalStatus.STATUS_SUCCEEDED:
                raise InputError("the planner has lost the goal")
            if request.approved is not None:
                self._show("arrived")
                return
            trajectory = trajectory_from_message(result.trajectory, self.crane.wire)
            self._preview = _Preview(trajectory, request.log)
            self._motion = preview.motion_markers(self.crane, trajectory, request.log)
            self._show(f"{trajectory.duration:.1f} s; choose Execute to move")

    def _on_trajectory(self, message: JointTrajectory) -> None:
        """The planner plans afresh if the preview is no longer safe, so see that it goes the approved way."""
        request = self._request
        if request is not None and request.approved is not None and message.points:
            with self._refusals():
                trajectory = trajectory_from_message(message, self.crane.wire)
                if (gap := preview.path_gap(self.crane, trajectory, request.approved)) > _SAME_PATH:
                    self._stop()
                    raise InputError(
                        f"stopped: the new path is {gap:.1f} m from the preview; choose Plan again"
                    )
                self._motion = preview.motion_markers(self.crane, trajectory, request.log)
                self._show(f"moving for {trajectory.duration:.1f} s")

    def _look_around(self) -> None:
        if self._request is not None and not self._planner.server_is_ready():
            if self._is_moving:
                self._stop()
            self._request = None
            self._show("the planner has gone", refused=True)
        # Missing inputs show in the diagnostics, and in the planner's refusals.
        with contextlib.suppress(CraneError):
            if self._goal is None:
                self._goal = self._tip()
                self._marker.place(self._goal)
        with contextlib.suppress(CraneError):
            if (
                self._obstacles.get_subscription_count()
                and (field := self._map.field()) is not self._drawn_field
            ):
                self._drawn_field, header = field, Header(frame_id=self.base_frame)
                self._obstacles.publish(points_to_message(preview.surface_points(field), header))

    def _drop_preview(self) -> None:
        self._refuse_while_moving()
        if self._request is not None and self._request.handle is not None:
            self._request.handle.cancel_goal_async()
        self._request, self._preview, self._motion = None, None, []

    def _refuse_while_moving(self) -> None:
        if self._is_moving:
            raise InputError("the crane is moving; wait, or choose Stop")

    def _in_base_frame(self, header: Header, pose: Pose) -> Floats:
        # The click was made on the picture of the latest transforms, and RViz's clock may not be ours.
        stamped = PoseStamped(header=Header(frame_id=header.frame_id), pose=pose)
        goal = goal_from_pose(self._frames.pose(stamped, wait=0.0))
        if np.abs(goal).max() > _MAX_COORDINATE:
            raise InputError(f"the goal is {np.abs(goal).max():.3g} m away", ErrorCode.GOAL_UNREACHABLE)
        return goal

    def _tip(self) -> Floats:
        return tip_pose(self.crane.geometry, self._joints.positions())

    @contextlib.contextmanager
    def _refusals(self) -> Iterator[None]:
        try:
            yield
        except CraneError as error:
            kind = "" if error.code == ErrorCode.INVALID_INPUT else f"{error.code.name}: "
            self._show(f"{kind}{error}", refused=True)
            self.get_logger().warning(self._status, throttle_duration_sec=1.0)

    def _show(self, status: str, refused: bool = False) -> None:
        self._status = status
        text = preview.text_marker(status, np.zeros(4) if self._goal is None else self._goal, refused)
        self._previews.publish(preview.marker_array([*self._motion, text], self.base_frame))


def _gap(first: Floats, second: Floats) -> float:
    return max(float(np.abs(first - second)[:3].max()), abs(wrap_angle(first[3] - second[3])))


def main() -> int:
    return run_node(GoalTool)
