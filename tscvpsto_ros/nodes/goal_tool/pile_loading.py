"""Loading a pile by mouse: two areas are marked, the first grasp is shown, and Execute sends `load_pile`."""

import itertools
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose
from visualization_msgs.msg import Marker

from tscvpsto_msgs.action import LoadPile
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.loading.lying_logs import ends_of
from tscvpsto_ros.nodes.goal_tool import preview
from tscvpsto_ros.nodes.goal_tool.display import Display, Inputs
from tscvpsto_ros.nodes.goal_tool.goal_client import GoalClient, Request
from tscvpsto_ros.nodes.goal_tool.goal_marker import UNTRIED
from tscvpsto_ros.nodes.goal_tool.pile_choice import PileChoice
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.ros.conversion.messages import goal_from_pose
from tscvpsto_ros.ros.conversion.piles import area_to_message
from tscvpsto_ros.ros.runtime.node import CraneNode
from tscvpsto_ros.world.scene import box_corners

_SIGN = Log(2.0, 0.3)  # that is drawn at a grasp and at its place
_EDGES = [pair for pair in itertools.combinations(range(8), 2) if pair[0] ^ pair[1] in (1, 2, 4)]


class PileLoading:
    """Only `execute` moves the crane, and only for the areas that are on the screen."""

    def __init__(self, node: CraneNode, inputs: Inputs, display: Display) -> None:
        self._node, self._inputs, self._display = node, inputs, display
        self.client = GoalClient(node, LoadPile, "load_pile", "loader", self._on_end)
        self._choice = PileChoice()

    def begin(self) -> None:
        """Forget all clicks."""
        self.drop()
        self._choice, self._display.is_loading, self._display.is_pile = PileChoice(), True, True
        self._outline([])
        self._display.show(self._choice.prompt)

    def click(self, point: Floats) -> None:
        try:
            self._choice.click(self._inputs.maps.field(), point)
        finally:
            self._outline([])
        self.plan(point)

    def plan(self, _: Floats) -> None:
        """Ask for the first grasp, once both areas are marked."""
        if self._choice.task:
            self.client.send(Request(self._goal(plan_only=True), []))
        self._display.show("looking at the pile" if self._choice.task else self._choice.prompt)

    def execute(self) -> None:
        approved = self._display.approve()
        self.client.send(Request(self._goal(plan_only=False), approved), self._on_feedback)
        self._display.show("loading the pile")

    def drop(self) -> None:
        """Cancel the request, and take the preview away. The areas stay marked."""
        self.client.drop()
        self._display.clear()

    def follow(self, trajectory: Trajectory, _: list[Motion]) -> None:
        """The operator has approved the job, and not its paths. So each is drawn as it begins."""
        self._display.draw([Motion(trajectory, self._inputs.payload.log())])

    def _goal(self, plan_only: bool) -> LoadPile.Goal:
        source, destination = (area_to_message(area, self._node.base_frame) for area in self._choice.areas)
        return LoadPile.Goal(source=source, destination=destination, plan_only=plan_only)

    def _outline(self, poses: list[Pose]) -> None:
        boxes = [(area.name, box_corners(area)[np.ravel(_EDGES)]) for area in self._choice.areas]
        signs = zip(("grasp", "place"), map(goal_from_pose, poses), strict=False)
        self._display.outlines = [
            *(preview.line_marker(name, edges, 0.04, UNTRIED, Marker.LINE_LIST) for name, edges in boxes),
            *(preview.log_marker(name, ends_of(pose, _SIGN), _SIGN) for name, pose in signs),
        ]

    def _on_feedback(self, feedback: LoadPile.Feedback) -> None:
        self._outline(feedback.next)
        self._display.show(f"{feedback.phase}; {feedback.mass:.0f} kg loaded")

    def _on_end(self, request: Request, response: Any) -> None:
        display, result = self._display, response and response.result
        display.clear()
        self._outline(result.next if result else [])
        with display.refusals():
            if not result:
                raise InputError("the loader has rejected the goal")
            tally = f"{result.mass:.0f} kg in {result.grasps} grasps and {result.time:.0f} s"
            if result.error_code:
                raise CraneError(
                    ErrorCode(result.error_code), result.error_msg + f"; {tally}" * bool(result.grasps)
                )
            if request.approved:
                display.show(f"loaded {tally}; {result.error_msg}")
                return
            # A preview that stands still goes out of date as any other, if the crane or its load changes.
            still = Trajectory(
                np.arange(2.0), np.tile(self._inputs.joints.positions(), (2, 1)), np.zeros((2, 5))
            )
            display.offer([Motion(still, self._inputs.payload.log())], f"{result.left} logs in sight")
