"""One move by mouse: a goal is previewed through `plan_to_pose`, and Execute sends the same goal again."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import GRAPPLE, Log
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode, InputError
from tscvpsto_ros.nodes.goal_tool import preview
from tscvpsto_ros.nodes.goal_tool.display import Display, Inputs
from tscvpsto_ros.nodes.goal_tool.goal_client import GoalClient, Request
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.nodes.goal_tool.surfaces import surface_below
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.ros.conversion.messages import goal_to_pose, trajectory_from_message
from tscvpsto_ros.ros.runtime.node import CraneNode

_SAME_PATH = 0.5  # m
_LIFT = 0.9  # m


class SingleMove:
    """Only `execute` moves the crane, and only to the goal whose preview is on the screen.

    Attributes:
        may_lift: whether loading may have left the grapple on a log, so that a move may begin in contact.
    """

    def __init__(
        self, node: CraneNode, inputs: Inputs, display: Display, stop: Callable[[], None], stand_off: float
    ) -> None:
        self._node, self._inputs, self._display, self._stop = node, inputs, display, stop
        self.client = GoalClient(node, PlanToPose, "plan_to_pose", "planner", self._on_end)
        self.may_lift, self._stand_off = False, stand_off
        self._goal = PlanToPose.Goal()
        self._log: Log | None = None

    def click(self, point: Floats) -> None:
        """Preview a goal above the surface under `point` (3,)."""
        inputs, crane = self._inputs, self._node.crane
        body, log, down = crane.body, inputs.payload.log(), inputs.hang.hang().rounded().down
        depth = max(body.grapple_bottom + body.radii[GRAPPLE], body.log_drop + log.diameter / 2 if log else 0)
        if (surface := surface_below(inputs.maps.field(), point, down)) is not None:
            point = surface
        if (last := self._display.goal) is None:
            last = tip_pose(crane.geometry, inputs.joints.positions())
        self.plan(np.append(point - (depth + self._stand_off) * np.array(down), last[3]))

    def plan(self, goal: Floats) -> None:
        """Preview the tip's x, y, z and yaw in the base frame."""
        self._display.place_marker(goal)
        self._goal, self._log = PlanToPose.Goal(plan_only=True), self._inputs.payload.log()
        self._goal.target.header.frame_id, self._goal.target.pose = self._node.base_frame, goal_to_pose(goal)
        self.client.send(Request(self._goal, []))
        self._display.show("planning")

    def execute(self) -> None:
        goal, approved = copy.deepcopy(self._goal), self._display.approve()
        goal.plan_only = False
        self.client.send(Request(goal, approved))
        self._display.draw(approved)
        self._display.show("moving")

    def drop(self) -> None:
        """Cancel the request, and take the preview away."""
        self.client.drop()
        self._display.clear()

    def follow(self, trajectory: Trajectory, approved: list[Motion]) -> None:
        """The planner plans afresh if the preview is no longer safe, so see that it goes the approved way."""
        if (gap := preview.path_gap(self._node.crane, trajectory, approved[0].trajectory)) > _SAME_PATH:
            self._stop()
            raise InputError(f"stopped: the new path is {gap:.1f} m from the preview; choose Plan again")
        self._display.draw([Motion(trajectory, approved[0].log)])
        self._display.show(f"moving for {trajectory.duration:.1f} s")

    def _on_end(self, request: Request, response: Any) -> None:
        display = self._display
        display.clear()
        with display.refusals():
            if response is None:
                raise InputError("the planner rejected the goal")
            result = response.result
            is_in_contact = result.error_code == ErrorCode.START_IN_COLLISION
            if is_in_contact and self.may_lift and not (request.approved or request.goal.retreat):
                self._goal.retreat = _LIFT
                self.client.send(Request(self._goal, []))
            elif result.error_code:
                display.is_impossible = not request.approved and result.error_code not in REQUESTED
                raise CraneError(ErrorCode(result.error_code), result.error_msg)
            elif response.status != GoalStatus.STATUS_SUCCEEDED:
                raise InputError("the planner has lost the goal")
            elif request.approved:
                self.may_lift = False
                display.show("arrived")
            else:
                trajectory = trajectory_from_message(result.trajectory, self._node.crane.ros_joints)
                lift = ", with a straight lift first" if request.goal.retreat else ""
                display.offer([Motion(trajectory, self._log)], f"{trajectory.duration:.1f} s{lift}")
