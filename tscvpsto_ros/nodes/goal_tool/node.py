"""The `goal_tool` node: RViz's clicks become previews, and a second step makes a preview a motion."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PointStamped, Pose, PoseStamped
from std_msgs.msg import Empty, Header
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback

from tscvpsto_msgs.msg import Payload
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.capacity import holding_moments
from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes.goal_tool.display import Display, Inputs
from tscvpsto_ros.nodes.goal_tool.goal_marker import MENU
from tscvpsto_ros.nodes.goal_tool.loading import Loading
from tscvpsto_ros.nodes.goal_tool.pile_loading import PileLoading
from tscvpsto_ros.nodes.goal_tool.scenery import Scenery
from tscvpsto_ros.nodes.goal_tool.single_move import SingleMove
from tscvpsto_ros.planning.chart import MOMENTS, chart_of
from tscvpsto_ros.ros.conversion.messages import goal_from_pose, log_from_message, trajectory_from_message
from tscvpsto_ros.ros.inputs.distance_field import MapInput, MapParameters
from tscvpsto_ros.ros.inputs.hang import HangInput
from tscvpsto_ros.ros.inputs.joint_positions import JointPositions
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import OK, RELIABLE, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import Parameters, parameter
from tscvpsto_ros.ros.runtime.stop_requests import StopRequests

# RViz sends the marker's pose back in float32 with every click, moved or not.
_SAME_GOAL = 1e-3
_MAX_COORDINATE = 1e4
_WAITING = "waiting for a goal"


@dataclass(frozen=True)
class GoalToolParameters(Parameters):
    working_height: float = parameter(
        3.0, "The tip's height in the base frame for 2D Goal Pose, in metres", within=(-30.0, 30.0)
    )
    stand_off: float = parameter(
        0.3, "Metres between a clicked point and the grapple or log above it", within=(0.0, 10.0)
    )


class GoalTool(CraneNode[GoalToolParameters]):
    """Hands the operator's input to one of three modes: a single move, loading a log, or loading a pile."""

    def __init__(self) -> None:
        super().__init__("goal_tool", GoalToolParameters)
        self._frames, payload = Frames(self, self.base_frame), PayloadInput(self)
        maps = MapInput(self, MapParameters(unknown_space="free"), self._frames)
        self._inputs = inputs = Inputs(JointPositions(self), maps, payload, HangInput(self, payload))
        self._display, self._stops = Display(self, inputs, self._on_feedback), StopRequests(self)
        self._move = SingleMove(self, inputs, self._display, self._stop, self.params.stand_off)
        self._loading = Loading(self, inputs, self._display, self._stop)
        self._pile = PileLoading(self, inputs, self._display)
        Scenery(self, maps, payload, inputs.hang)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal_pose, RELIABLE)
        self.create_subscription(PointStamped, "clicked_point", self._on_clicked_point, RELIABLE)
        self.create_subscription(Payload, "~/log_to_load", self._on_log_to_load, RELIABLE)
        self.create_subscription(Empty, "~/pile_to_load", self._on_pile_to_load, RELIABLE)
        self.create_subscription(JointTrajectory, "joint_trajectory", self._on_trajectory, RELIABLE)
        self.create_service(Trigger, "~/execute", functools.partial(self._serve, self._execute))
        self.create_service(Trigger, "~/stop", functools.partial(self._serve, self._stop))
        self.create_steady_timer(1.0, self._look_around)
        self._display.show(_WAITING)

    def health(self) -> Health:
        joints, maps, _, _ = self._inputs
        values = {"joint state age (s)": joints.age, "map age (s)": maps.age, **self._load_chart()}
        if not self._move.client.is_ready:
            return Health(WARN, self._move.client.absence, values)
        return Health(OK, self._display.status, values)

    def close(self) -> None:
        if self._mode.client.is_moving:
            self._stop()
        self._loading.planner.close()
        self._inputs.maps.close()
        self._frames.close()

    @property
    def _mode(self) -> SingleMove | Loading | PileLoading:
        if self._display.is_pile:
            return self._pile
        return self._loading if self._display.is_loading else self._move

    def _load_chart(self) -> dict[str, object]:
        """What holding the present posture takes. The panel shows it, as it has no crane file."""
        joints, _, payload, hang = self._inputs
        has_capacity = bool(np.isfinite(self.crane.capacity).any())
        values: dict[str, object] = {"capacity": has_capacity, "stability": self.crane.stability is not None}
        with contextlib.suppress(CraneError):
            chart, positions = (
                chart_of(self.crane, payload.log(), hang.hang(), reserve=0.0),
                joints.positions(),
            )
            shares, is_edge = chart.shares(positions), chart.kinds >= len(MOMENTS)
            if has_capacity:
                values["lifting moment (kNm)"] = float(abs(holding_moments(chart.masses, positions)[0]) / 1e3)
                values["share of the capacity"] = float(shares[~is_edge].max())
            if vehicle := self.crane.stability:
                values["tipping reserve"] = float(1 - shares[is_edge].max())
                values["tipping edge"] = "supports {} and {}".format(
                    *np.add(vehicle.edges[shares[is_edge].argmax()], 1)
                )
        return values

    def _on_goal_pose(self, message: PoseStamped) -> None:
        with self._display.refusals():
            self._drop_preview()
            self._loading.end()
            goal = self._in_base_frame(message.header, message.pose)
            goal[2] = self.params.working_height + message.pose.position.z
            self._move.plan(goal)

    def _on_clicked_point(self, message: PointStamped) -> None:
        with self._display.refusals():
            self._drop_preview()
            self._mode.click(self._in_base_frame(message.header, Pose(position=message.point))[:3])

    def _on_log_to_load(self, message: Payload) -> None:
        with self._display.refusals():
            self._drop_preview()
            if (log := log_from_message(message)) is not None:
                self._loading.begin(log)
            else:
                self._loading.end()
                self._display.show(_WAITING)

    def _on_pile_to_load(self, _: Empty) -> None:
        with self._display.refusals():
            self._drop_preview()
            self._pile.begin()

    def _on_feedback(self, feedback: Feedback) -> None:
        display, is_let_go = self._display, feedback.event_type == Feedback.MOUSE_UP
        choice = MENU.get(feedback.menu_entry_id) if feedback.event_type == Feedback.MENU_SELECT else None
        if choice == "Stop":
            self._stop()
            return
        if self._mode.client.is_moving and display.goal is not None:
            if is_let_go:
                display.place_marker(display.goal)
            return
        with display.refusals():
            goal = self._in_base_frame(feedback.header, feedback.pose)
            if display.goal is None or _gap(goal, display.goal) > _SAME_GOAL:
                self._drop_preview()
                display.goal, display.is_dragged = goal, True
                display.show("let go to plan")
            if choice == "Execute":
                self._execute()
            elif choice == "Plan" or (is_let_go and display.is_dragged):
                self._drop_preview()
                self._mode.plan(display.goal)

    def _serve(
        self, act: Callable[[], None], _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        with self._display.refusals():
            act()
            response.success = True
        response.message = self._display.status
        return response

    def _execute(self) -> None:
        self._refuse_while_moving()
        self._mode.execute()
        self._move.may_lift |= self._display.is_loading

    def _stop(self) -> None:
        """Brake, whoever asked for the motion."""
        self._stops.send()
        self._move.drop()
        self._pile.drop()
        self._loading.end()
        self._display.show("cancelled by the operator")

    def _on_trajectory(self, message: JointTrajectory) -> None:
        mode, request = self._mode, self._mode.client.request
        if not message.points:
            return
        if request is not None and request.approved:
            with self._display.refusals():
                mode.follow(trajectory_from_message(message, self.crane.ros_joints), request.approved)
            return
        self._move.may_lift = False
        if self._display.has_preview or request is not None:
            mode.drop()
            self._display.show("another client has moved the crane; choose Plan again")

    def _look_around(self) -> None:
        client = self._mode.client
        if client.request is not None and not client.is_ready:
            if client.is_moving:
                self._stop()
            client.request = None
            self._display.show(f"{client.absence} any more", refused=True)
        # Missing joint states show in the diagnostics, and in the planner's refusals.
        with contextlib.suppress(CraneError):
            if self._display.goal is None:
                self._display.place_marker(tip_pose(self.crane.geometry, self._inputs.joints.positions()))
        self._loading.planner.watch()
        self._display.refresh()

    def _drop_preview(self) -> None:
        self._refuse_while_moving()
        self._mode.drop()

    def _refuse_while_moving(self) -> None:
        if self._mode.client.is_moving:
            raise InputError("the crane is moving; wait, or choose Stop")

    def _in_base_frame(self, header: Header, pose: Pose) -> Floats:
        # The click was made on the picture of the latest transforms, and RViz's clock may not be ours.
        stamped = PoseStamped(header=Header(frame_id=header.frame_id), pose=pose)
        goal = goal_from_pose(self._frames.pose(stamped, wait=0.0))
        if np.abs(goal).max() > _MAX_COORDINATE:
            raise InputError(f"the goal is {np.abs(goal).max():.3g} m away", ErrorCode.GOAL_UNREACHABLE)
        return goal


def _gap(first: Floats, second: Floats) -> float:
    return max(float(np.abs(first - second)[:3].max()), abs(wrap_angle(first[3] - second[3])))


def main() -> int:
    return run_node(GoalTool)
