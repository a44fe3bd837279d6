"""The loader's own cycle, run against a planner alone, to learn its moves before anything moves."""

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import Pose

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import GrappleStatus, Payload
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.nodes.loader.crane_client import Check
from tscvpsto_ros.nodes.loader.cycle import Cycle, Job, Senses
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.ros.conversion.messages import goal_from_pose, log_from_message
from tscvpsto_ros.world.field import DistanceField


def planned_motions(
    planner: Planner,
    field: DistanceField,
    start: Floats,
    job: Job,
    is_held: bool,
    *,
    seed: int,
    timeout: float,
    cancel: Callable[[], bool],
) -> list[Motion]:
    """The move to the log, unless it `is_held`, and the move with it, from the joints `start` (5,).

    The planner node cannot preview these, as it plans only from where the crane is, with what it holds now.
    Raises `CraneError`, and says which of the two was refused.
    """

    def plan(joints: Floats, goal: PlanToPose.Goal, log: Log | None, onward: Floats | None) -> Trajectory:
        target, lengths = (
            goal_from_pose(goal.target.pose),
            {"approach": goal.approach, "retreat": goal.retreat},
        )
        bound = planner.bound_for(onward)
        return bound.plan(
            joints, target, field, log, seed=seed, timeout=timeout, cancel=cancel, **lengths
        ).trajectory

    crane = _PaperCrane(plan, start, log_from_message(job.log) if is_held else None)
    senses = Senses(lambda: crane.joints, lambda: np.array(planner.hang_in(field).down))
    cycle = Cycle(planner.crane, "", crane, senses, lambda: None)
    try:
        list(cycle.load([job], is_held, lambda *_: None))
    except CraneError as error:
        way = "carrying the log" if is_held or crane.motions else "fetching the log"
        raise CraneError(error.code, f"{way}: {error}") from None
    return crane.motions


class _PaperCrane:
    """Takes the place of the loader's `CraneClient`: each move is only planned, and noted in `motions`."""

    def __init__(
        self,
        plan: Callable[[Floats, PlanToPose.Goal, Log | None, Floats | None], Trajectory],
        joints: Floats,
        log: Log | None,
    ) -> None:
        self._plan, self.joints, self._log = plan, joints, log
        self.jaws = GrappleStatus.CLOSED if log else GrappleStatus.OPEN
        self.motions: list[Motion] = []
        self._onward: Floats | None = None

    def announce(self, goals: list[Pose]) -> None:
        self._onward = goal_from_pose(goals[-1])[:3]

    def set_payload(self, payload: Payload) -> None:
        self._log = log_from_message(payload)

    def pursue(self, goal: PlanToPose.Goal, check: Check) -> PlanToPose.Result:
        # The loader plans ahead only to save time, and asks for the same move again.
        if not goal.plan_only:
            try:
                trajectory = self._plan(self.joints, goal, self._log, None if self._log else self._onward)
            except CraneError as error:
                return PlanToPose.Result(error_code=error.code, error_msg=error.message)
            self.motions.append(Motion(trajectory, self._log))
            self.joints = trajectory.positions[-1]
        return PlanToPose.Result(error_code=PlanToPose.Result.OK)

    def move_jaws(self, close: bool) -> None:
        self.jaws = GrappleStatus.CLOSED if close else GrappleStatus.OPEN

    def await_jaws(self, stroke: None, check: Check) -> None:
        """These jaws take no time."""

    def stop_jaws(self) -> None:
        self.jaws = GrappleStatus.HALTED
