"""Loading by mouse: a log and its place are clicked and previewed, and Execute sends them to `load_logs`."""

from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus

from tscvpsto_msgs.action import LoadLogs
from tscvpsto_msgs.msg import LogJob
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.loading.lying_logs import ends_of
from tscvpsto_ros.loading.rig import Job
from tscvpsto_ros.nodes.goal_tool import preview
from tscvpsto_ros.nodes.goal_tool.display import Display, Inputs
from tscvpsto_ros.nodes.goal_tool.goal_client import GoalClient, Request
from tscvpsto_ros.nodes.goal_tool.load_planner import LoadPlanner, Outcome
from tscvpsto_ros.nodes.goal_tool.log_choice import LogChoice
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.ros.conversion.messages import goal_to_pose, log_to_message
from tscvpsto_ros.ros.runtime.node import CraneNode

# In metres. The loader plans each move again when its turn comes, so it never quite keeps to the preview.
_SAME_ROUTE = 2.0


class Loading:
    """Only `execute` moves the crane, and only for the log and the place whose preview is on the screen."""

    def __init__(self, node: CraneNode, inputs: Inputs, display: Display, stop: Callable[[], None]) -> None:
        self._node, self._inputs, self._display, self._stop = node, inputs, display, stop
        self.client = GoalClient(node, LoadLogs, "load_logs", "loader", self._on_end)
        self.planner = LoadPlanner(node, inputs, self._on_preview)
        self._choice: LogChoice  # from `begin` on
        # A truck's bed mostly lies along x. Once the operator has turned a log, the next ones lie like it.
        self._heading = 0.0
        self._job: Job | None = None

    def begin(self, log: Log) -> None:
        """Forget all clicks, and ask for a log of this size. One that is in the grapple comes first."""
        held = self._inputs.payload.log()
        self._start(held or log, held is not None)
        self._display.show(self._choice.prompt)

    def end(self) -> None:
        """Clicks are goals again."""
        self.drop()
        if self._display.is_loading:
            # The marker goes back to the tip, since a log's place is no goal.
            self._display.is_loading, self._display.outlines, self._display.goal = False, [], None
            self._display.is_pile = False

    def click(self, point: Floats) -> None:
        """At `point` (3,) in the base frame."""
        self._choose(lambda: self._choice.click(self._inputs.maps.field(), point))

    def plan(self, goal: Floats) -> None:
        """Preview the log's place at the marker's x, y, z and yaw."""
        self._display.place_marker(goal)
        self._choose(lambda: self._choice.move_place(self._inputs.maps.field(), goal))

    def execute(self) -> None:
        if self._job is None or not self._display.has_preview:
            raise InputError(f"there is no preview to execute; {self._choice.prompt}")
        approved, job = self._display.approve(), LogJob(log=log_to_message(self._job.log))
        self._choice.check(self._inputs.maps.field())
        for stamped, pose in ((job.source, self._job.source), (job.destination, self._job.destination)):
            stamped.header.frame_id, stamped.pose = self._node.base_frame, goal_to_pose(pose)
        self.client.send(
            Request(LoadLogs.Goal(logs=[job]), approved),
            lambda feedback: self._display.show(f"loading: {feedback.phase}"),
        )
        self._display.draw(approved)
        self._display.show("loading")

    def drop(self) -> None:
        """Cancel the request, and take the preview away. The log and its place stay chosen."""
        self.client.drop()
        self.planner.drop()
        self._display.clear()

    def follow(self, trajectory: Trajectory, approved: list[Motion]) -> None:
        """Stop a move that takes another way than the operator has seen."""
        if (gap := preview.stray(self._node.crane, trajectory, approved)) > _SAME_ROUTE:
            self._stop()
            raise InputError(
                f"stopped: the new path is {gap:.1f} m from the preview; choose Load a log again"
            )

    def _start(self, log: Log, is_held: bool) -> None:
        self.drop()
        self._choice, self._job = LogChoice(log, is_held, self._heading), None
        self._display.is_loading, self._display.is_pile, self._display.outlines = True, False, []

    def _choose(self, step: Callable[[], None]) -> None:
        choice, display = self._choice, self._display
        self._job = None
        if self._inputs.payload.log() != (choice.log if choice.is_held else None):
            raise InputError("the payload has changed; pick the log again")
        try:
            step()
        finally:
            self._heading = choice.heading
            self._outline()
            display.is_impossible = choice.aim is not None and choice.place is None
        if choice.place is None:
            display.show(choice.prompt)
            return
        # To the loader, a source that is the destination means the log that it holds.
        self._job = Job(choice.place if choice.source is None else choice.source, choice.place, choice.log)
        self.planner.start(self._job, choice.is_held)
        display.show("planning the load")

    def _outline(self) -> None:
        choice, display = self._choice, self._display
        poses = {"source": choice.source, "place": choice.aim if choice.place is None else choice.place}
        axes = {name: ends_of(pose, choice.log) for name, pose in poses.items() if pose is not None}
        if choice.end is not None:
            axes["end"] = choice.end + [[0.0, 0.0, 0.0], [0.0, 0.0, choice.log.diameter]]
        display.outlines = [preview.log_marker(name, ends, choice.log) for name, ends in axes.items()]
        if (place := poses["place"]) is not None:
            display.place_marker(place)

    def _on_preview(self, outcome: Outcome) -> None:
        with self._display.refusals():
            if isinstance(outcome, CraneError):
                self._display.is_impossible = True
                raise outcome
            seconds = sum(motion.trajectory.duration for motion in outcome)
            self._display.offer(outcome, f"{seconds:.0f} s of motion to load {self._choice.size}")

    def _on_end(self, _: Request, response: Any) -> None:
        display, result = self._display, response and response.result
        if result and not result.error_code and response.status == GoalStatus.STATUS_SUCCEEDED:
            self._start(self._choice.log, is_held=False)
            display.show(f"loaded in {sum(result.cycle_times):.0f} s; {self._choice.prompt}")
            return
        # The clicks are kept, so that the operator need only mend the cause and plan again.
        self.drop()
        with display.refusals():
            if (held := self._inputs.payload.log()) is not None and not self._choice.is_held:
                self._start(held, is_held=True)
            if result and result.error_msg:
                raise CraneError(ErrorCode(result.error_code), f"loading has stopped: {result.error_msg}")
            raise InputError("the loader has lost the goal")
