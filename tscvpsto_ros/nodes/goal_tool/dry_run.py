"""The loader's own cycle, run against a planner alone, to learn its moves before anything moves."""

from collections.abc import Callable

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.loading.cycle import Cycle
from tscvpsto_ros.loading.rig import Check, Goal, Job, Outcome
from tscvpsto_ros.nodes.goal_tool.preview import Motion
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.planning.trajectory import Trajectory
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
    Raises `CraneError`, and says which place or move was refused.
    """

    def plan(joints: Floats, goal: Goal, log: Log | None, onward: Floats | None) -> Trajectory:
        bound, lengths = (
            planner.with_open_jaws().bound_for(onward),
            {"approach": goal.approach, "retreat": goal.retreat},
        )
        return bound.plan(
            joints, goal.target, field, log, seed=seed, timeout=timeout, cancel=cancel, **lengths
        ).trajectory

    rig, phases = _PaperRig(plan, start, job.log if is_held else None, field, planner.hang_in(field)), [""]
    cycle = Cycle(
        planner.crane,
        rig,
        lambda _: job,
        lambda: None,
        lambda _, phase, __: phases.append(f"{phase} the log: "),
    )
    try:
        list(cycle.load(1, is_held))
    except CraneError as error:
        raise CraneError(error.code, f"{phases[-1]}{error}") from None
    return rig.motions


class _PaperRig:
    """A `Rig` whose moves are only planned, and noted in `motions`. It feels nothing, and takes no time."""

    def __init__(
        self,
        plan: Callable[[Floats, Goal, Log | None, Floats | None], Trajectory],
        joints: Floats,
        log: Log | None,
        field: DistanceField,
        hang: Hang,
    ) -> None:
        self._plan, self._joints, self._log, self._field, self._hang = plan, joints, log, field, hang
        self.jaws = JawState.CLOSED if log else JawState.OPEN
        self.motions: list[Motion] = []
        self._onward: Floats | None = None

    def now(self) -> float:
        return 0.0

    def pause(self) -> None:
        """No time passes on paper."""

    def joints(self) -> Floats:
        return self._joints

    def hang(self) -> Hang:
        return self._hang

    def field(self) -> DistanceField:
        return self._field

    def sensed(self, is_fresh: bool = False) -> None:
        return None

    def announce(self, targets: list[Floats]) -> None:
        self._onward = targets[-1][:3]

    def set_log(self, log: Log | None) -> None:
        self._log = log

    def preview(self, goal: Goal, check: Check) -> Outcome:
        """The loader plans ahead only to save time, and asks for the same move again."""
        return Outcome()

    def pursue(self, goal: Goal, check: Check) -> Outcome:
        try:
            trajectory = self._plan(self._joints, goal, self._log, None if self._log else self._onward)
        except CraneError as error:
            return Outcome(error.code, error.message)
        self.motions.append(Motion(trajectory, self._log))
        self._joints = trajectory.positions[-1]
        return Outcome(duration=trajectory.duration)

    def move_jaws(self, close: bool) -> None:
        self.jaws = JawState.CLOSED if close else JawState.OPEN

    def await_jaws(self, check: Check) -> None:
        """They are there already."""

    def stop_jaws(self) -> None:
        self.jaws = JawState.HALTED
