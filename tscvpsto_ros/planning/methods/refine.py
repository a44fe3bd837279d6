"""The end of `fastest`: more control points, a close look, and the final check."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.planning.checks.final_check import Fault, find_fault
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import timed
from tscvpsto_ros.planning.search.descent import STUCK_COST, Descent, Scrutiny, race
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.search.penalty import places_for
from tscvpsto_ros.planning.search.splines import FIT_PLACES, control_path, fit_control_points
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import CHECK_COUNT

_TOLERANCE = 1e-4
_REPAIRS = 3


class Refiner:
    """Turns runs into checked trajectories, and keeps the shortest in `best`."""

    def __init__(self, problem: Problem, rng: np.random.Generator, budget: Budget) -> None:
        self._problem, self._rng, self._budget = problem, rng, budget
        self.best: Trajectory | None = None

    @property
    def duration(self) -> float:
        return np.inf if self.best is None else self.best.duration

    def offer(self, trajectory: Trajectory) -> Fault | None:
        """Put `trajectory` through the final check, and keep it if it passes and is the shortest so far."""
        fault = find_fault(self._problem, trajectory)
        if fault is None and trajectory.duration < self.duration:
            self.best = trajectory
        return fault

    def refine(self, runs: list[Descent], polishes: int) -> None:
        """Refine the first of `runs`, which are in order, if it can beat `best`."""
        first = runs[0] if runs else None
        if first is None or not first.standing < min(self.duration, STUCK_COST):
            return
        # A close second may overtake. Otherwise the first gets both tries.
        second = runs[1] if len(runs) > 1 and runs[1].standing < 1.04 * first.standing else first
        leader, fault = self._step(first, [self._closer(first, 2), self._closer(second, 1)], 50)
        for _ in range(polishes):
            if not self._budget.spent():
                leader, fault = self._step(leader, [self._closer(leader, more) for more in (3, 1)], 75)
        for strictness in range(1, 1 + _REPAIRS):
            if fault is None or self._budget.spent() or leader.cost > min(self.duration, 2 * first.standing):
                break
            pads = leader.scrutiny.pads + 0.01 * (np.arange(CHECK_COUNT) == fault.check)
            leader, fault = self._step(
                leader, [self._closer(leader, more, pads, strictness) for more in (0, 1)], 50
            )
        if self.best is None and self._budget.spent():
            for run in runs[:3]:
                self._offer_run(run)

    def _step(self, parent: Descent, runs: list[Descent], generations: int) -> tuple[Descent, Fault | None]:
        leader = race(runs, generations, _TOLERANCE, self._budget)[0]
        # The deadline may have come before their first generation.
        leader = parent if leader.cost == np.inf else leader
        return leader, self._offer_run(leader)

    def _closer(self, run: Descent, more: int, pads: Floats | None = None, strictness: int = 0) -> Descent:
        """A narrow run around the best of `run`, with `more` control points."""
        points = run.candidates()[0]
        path = control_path(points)(FIT_PLACES)
        # Limits hold at both ends of each stage, as in what is published, so the timing cannot be cheated.
        scrutiny = Scrutiny(
            stages=48,
            shares=(0.0, 1.0),
            places=places_for(self._problem, path, 0.1 / (1 + strictness)),
            pads=run.scrutiny.pads if pads is None else pads,
            gain=max(run.scrutiny.gain, 2.0) * (1 + strictness),
        )
        points = fit_control_points(path, len(points) - 2 + more) if more else points
        return Descent(
            self._problem, run.branch, points, 0.02 / (1 + strictness), scrutiny, self._rng.spawn(1)[0]
        )

    def _offer_run(self, run: Descent) -> Fault | None:
        """What the final check finds in the run's best sample. Its best clear sample is the fallback."""
        best, *others = run.candidates()
        fault = self.offer(timed(self._problem, control_path(best), best[-1]))
        for points in others if fault else []:
            self.offer(timed(self._problem, control_path(points), points[-1]))
        return fault
