"""Where the runs of `fastest` start: on the straight line, or on a random clear path."""

import functools

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.search.descent import Descent, Scrutiny
from tscvpsto_ros.planning.search.effort import Budget, run_together
from tscvpsto_ros.planning.search.penalty import BLOCK
from tscvpsto_ros.planning.search.rrt import RandomTrees, joint_weights
from tscvpsto_ros.planning.search.splines import FIT_PLACES, control_prior, end_weighted, fit_control_points
from tscvpsto_ros.planning.terminal import Branch
from tscvpsto_ros.world.collision import CHECK_COUNT

# Metres beyond the margin, for what passes between the places at which a run looks.
PADS = np.full(CHECK_COUNT, 0.01)
_DRAWS = 200


def _glance(gain: float, blocks: int = 1) -> Scrutiny:
    """Enough to compare runs. A run can exploit this coarse timing, so it is never released as it is."""
    return Scrutiny(32, (0.5,), end_weighted(BLOCK * blocks), PADS, gain)


class Seeds:
    """Starts runs, and keeps the random paths that it finds on the way."""

    def __init__(self, problem: Problem, via_points: int, rng: np.random.Generator, budget: Budget) -> None:
        self._problem, self._via_points, self._rng, self._budget = problem, via_points, rng, budget
        self._weights = joint_weights(problem)
        self._unfinished: dict[Branch, RandomTrees] = {}
        self.polylines: list[Floats] = []  # corners (n, 5) of clear paths, the shortest first

    def straight(self, branch: Branch, collisions: bool = True) -> Descent:
        """A wide run around the straight line in joint space."""
        ends = np.array([self._problem.start, branch.quickest])
        points = np.concatenate([ends[:1], control_prior(self._via_points)[0] @ ends, ends[1:]])
        return Descent(self._problem, branch, points, 0.25, _glance(float(collisions)), self._rng.spawn(1)[0])

    def random(self, branches: list[Branch], care: int) -> list[Descent]:
        """Up to one run for each of `branches`, from a path that may pass the obstacles on any side.

        More `care`, from 0 up, searches longer for the paths and keeps the runs closer to them.
        """
        runs = []
        for branch, corners in self._grow(branches, 1 + 2 * care):
            steps = self._steps(corners)
            # Short edges get more than their share of the spline, as they mark where the way is narrow.
            along = np.concatenate([[0.0], np.cumsum(steps + 0.1 * steps.mean() + 1e-12)])
            path = np.column_stack([np.interp(FIT_PLACES * along[-1], along, joint) for joint in corners.T])
            points = fit_control_points(path, max(self._via_points, 3) + care)
            scrutiny, rng = _glance(2.0 ** (1 + care), 1 + care // 2), self._rng.spawn(1)[0]
            runs.append(Descent(self._problem, branch, points, 0.08 / (1 + care), scrutiny, rng))
        return runs

    def _steps(self, corners: Floats) -> Floats:
        return np.asarray(np.abs(np.diff(corners, axis=0)) @ self._weights)

    def _grow(self, branches: list[Branch], batches: int) -> list[tuple[Branch, Floats]]:
        trees = [
            self._unfinished.pop(branch)
            if branch in self._unfinished
            else RandomTrees(self._problem, branch, self._rng.spawn(1)[0])
            for branch in branches
        ]
        found = []
        for _ in range(batches):
            paths = run_together([functools.partial(tree.grow, _DRAWS, self._budget) for tree in trees])
            found += [
                (tree.branch, path) for tree, path in zip(trees, paths, strict=True) if path is not None
            ]
            trees = [tree for tree, path in zip(trees, paths, strict=True) if path is None]
        self._unfinished |= {tree.branch: tree for tree in reversed(trees)}
        self.polylines += [path for _, path in found]
        self.polylines.sort(key=lambda corners: self._steps(corners).sum())
        return found
