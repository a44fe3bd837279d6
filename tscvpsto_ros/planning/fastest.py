"""The `fastest` method: runs from several seeds race, and the best are refined, re-timed and checked."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.check import Fault, find_fault
from tscvpsto_ros.planning.descent import Descent, Scrutiny
from tscvpsto_ros.planning.effort import Budget, run_together
from tscvpsto_ros.planning.penalty import BLOCK, places_for
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import through_corners, timed
from tscvpsto_ros.planning.rrt import RandomTrees, joint_weights
from tscvpsto_ros.planning.splines import FIT_PLACES, control_path, control_prior, end_weighted, fit_control_points
from tscvpsto_ros.planning.terminal import Branch
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import CHECK_COUNT

P = dict(pad=0.01, spread=0.25, seed_spread=0.08, fine_spread=0.02, g1=25, g2=25, g3=75, tol=2e-3, tol2=4e-4, m1=1, m2=2, seeds=3, seedM=3, sgain=2, fgain=2, stages=64, spacing=0.1, keep=2, again=1.15)
_PADS = np.full(CHECK_COUNT, 0.01)
# Generations between two looks at the deadline.
_CHUNK = 25
_MAX_ROUNDS = 5


def plan_fastest(
    problem: Problem, branches: list[Branch], via_points: int, rng: np.random.Generator, budget: Budget
) -> Trajectory:
    """The shortest checked motion that the search finds, or has found by its deadline."""
    return _Search(problem, branches, via_points, rng, budget).run()


def _standing(run: Descent) -> float:
    """A run's rank. One that is stuck inside an obstacle comes after every detour."""
    return min(run.clear_cost, run.cost + (0.0 if run.breach < 0.03 else 1e3))


class _Search:
    def __init__(
        self, problem: Problem, branches: list[Branch], via_points: int, rng: np.random.Generator, budget: Budget
    ) -> None:
        self.problem, self.branches, self.via_points = problem, branches, via_points
        self.rng, self.budget = rng, budget
        self.best: Trajectory | None = None
        self.polylines: list[Floats] = []
        self.stuck: list[RandomTrees] = []

    def run(self) -> Trajectory:
        first = self.branches[0]
        unhindered, direct = self._straight(first, gain=0.0), self._straight(first, gain=1.0)
        self._advance([direct, unhindered], 2 * P["g1"], P["tol"])
        runs = [direct]
        for round_ in range(_MAX_ROUNDS):
            to_beat = min([self.best.duration if self.best else np.inf, *map(_standing, runs)])
            # With no obstacles, another branch would be slower than the first by about its bound's excess.
            hopeful = [b for b in self.branches if unhindered.cost + b.bound - first.bound < 0.99 * to_beat]
            rivals = [b for b in self.branches[1:] if b in hopeful or b.bound < 1.03 * first.bound and b.quickest[0] != first.quickest[0]]
            fresh = [self._straight(branch, gain=1.0) for branch in rivals[:3] if round_ == 0]
            fresh += self._seeded(hopeful, round_)
            runs = sorted(runs + self._advance(fresh, P["g1"], P["tol"]), key=_standing)
            if fresh:
                runs = self._advance(runs[: 2 * P["keep"]], P["g2"], P["tol"])
            self._finish(runs)
            runs = []
            if self.budget.spent() or (self.best and (round_ or self.best.duration < P["again"] * unhindered.cost)):
                break
        return self._last_resort()

    def _start(self, branch: Branch, points: Floats, spread: float, scrutiny: Scrutiny) -> Descent:
        return Descent(self.problem, branch, points, spread, scrutiny, self.rng.spawn(1)[0])

    def _straight(self, branch: Branch, gain: float) -> Descent:
        ends = np.array([self.problem.start, branch.quickest])
        points = np.concatenate([ends[:1], control_prior(self.via_points)[0] @ ends, ends[1:]])
        return self._start(branch, points, P["spread"], Scrutiny(32, end_weighted(BLOCK), _PADS, gain))

    def _seeded(self, branches: list[Branch], round_: int) -> list[Descent]:
        """Runs that start from random clear paths, which may pass the obstacles on another side."""
        count = max(P["seeds"], len(branches)) if branches else 0
        trees = [RandomTrees(self.problem, branch, self.rng.spawn(1)[0]) for branch in (branches * count)[:count]]
        runs = []
        for branch, corners in self._grow(self.stuck[:2] + trees, 1 + 2 * round_):
            steps = np.abs(np.diff(corners, axis=0)) @ joint_weights(self.problem)
            along = np.concatenate([[0.0], np.cumsum(steps + 0.1 * steps.mean() + 1e-12)])
            path = np.column_stack([np.interp(FIT_PLACES * along[-1], along, joint) for joint in corners.T])
            points = fit_control_points(path, max(self.via_points, P["seedM"]) + round_)
            scrutiny = Scrutiny(32, end_weighted(BLOCK * (1 + round_ // 2)), _PADS, P["sgain"] * 2**round_)
            runs.append(self._start(branch, points, P["seed_spread"] / (1 + round_), scrutiny))
        return runs

    def _grow(self, trees: list[RandomTrees], batches: int) -> list[tuple[Branch, Floats]]:
        """The paths that `trees` find. Those that find none are kept in `stuck`."""
        found = []
        for _ in range(batches):
            paths = run_together([self.budget.in_time(functools.partial(tree.grow, 200)) for tree in trees])
            found += [(tree.branch, path) for tree, path in zip(trees, paths, strict=True) if path is not None]
            trees = [tree for tree, path in zip(trees, paths, strict=True) if path is None]
        self.stuck = trees
        self.polylines += [path for _, path in found]
        return found

    def _advance(self, runs: Sequence[Descent], generations: int, tolerance: float) -> list[Descent]:
        def advance(run: Descent) -> None:
            for _ in range(0, generations, _CHUNK):
                if not self.budget.spent():
                    run.advance(min(_CHUNK, generations), tolerance)

        run_together([functools.partial(advance, run) for run in runs])
        return sorted(runs, key=_standing)

    def _refined(self, run: Descent, more: int, pads: Floats, strictness: int) -> Descent:
        """A run near the best of `run`, with `more` control points and a closer look."""
        points = run.points(clear=run.breach >= 0.03 and run.clear_cost < np.inf)
        path = control_path(points)(FIT_PLACES)
        places = places_for(self.problem, path, P["spacing"] / (1 + strictness))
        scrutiny = Scrutiny(P["stages"], places, pads, max(run.scrutiny.gain, P["fgain"]) * (1 + strictness))
        points = fit_control_points(path, len(points) - 2 + more) if more else points
        return self._start(run.branch, points, P["fine_spread"] / (1 + strictness), scrutiny)

    def _finish(self, runs: list[Descent]) -> None:
        """Refine the best of `runs` and offer it, feeding back what the final check finds."""
        runs = [run for run in runs if _standing(run) < (1.03 * self.best.duration if self.best else 1e3)]
        if not runs:
            return
        if self.budget.spent():
            self._offer_run(runs[0])
            return
        # A close second may overtake. Otherwise the leader gets both tries.
        second = runs[1] if len(runs) > 1 and _standing(runs[1]) < 1.04 * _standing(runs[0]) else runs[0]
        fine = [self._refined(runs[0], P["m2"], _PADS, 0), self._refined(second, P["m1"], _PADS, 0)]
        for strictness in range(1, 4):
            leader = self._advance(fine, P["g3"] if strictness == 1 else 50, P["tol2"])[0]
            fault = self._offer_run(leader)
            if self.budget.spent() and self.best is None:
                self._offer_run(runs[0])
            if fault is None or self.budget.spent() or leader.cost > 2 * _standing(runs[0]):
                return
            pads = leader.scrutiny.pads + 0.01 * (np.arange(CHECK_COUNT) == fault.check)
            fine = [self._refined(leader, more, pads, strictness) for more in (0, 1)]

    def _offer_run(self, run: Descent) -> Fault | None:
        # A breach within the pad is no breach of the margin, so the best of all comes first.
        fault = None
        for clear in (False, True)[: 1 + (run.cost < run.clear_cost < 1.01 * run.cost)]:
            points = run.points(clear)
            fault = self._offer(timed(self.problem, control_path(points), points[-1]))
            if fault is None:
                break
        return fault

    def _offer(self, trajectory: Trajectory) -> Fault | None:
        fault = find_fault(self.problem, trajectory)
        if fault is None and (self.best is None or trajectory.duration < self.best.duration):
            self.best = trajectory
        return fault

    def _last_resort(self) -> Trajectory:
        """The best motion so far; failing that, a random path with a stop at each corner."""
        for attempt in itertools.count():
            weights = joint_weights(self.problem)
            self.polylines.sort(key=lambda corners: -(np.abs(np.diff(corners, axis=0)) @ weights).sum())
            while self.best is None and self.polylines:
                self._offer(through_corners(self.problem, self.polylines.pop()))
            if self.best is not None:
                return self.best
            if self.budget.spent() or attempt == 40:
                break
            waiting = {tree.branch: tree for tree in self.stuck[::-1]}
            self.stuck = [waiting.get(b) or RandomTrees(self.problem, b, self.rng.spawn(1)[0]) for b in self.branches]
            runs = self._seeded([], 2)
            self._finish(self._advance(runs, 50, P["tol"]))
        raise CraneError(ErrorCode.NO_PATH, "none")
