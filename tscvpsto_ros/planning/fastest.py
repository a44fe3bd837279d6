"""The `fastest` method: several runs race on re-timed paths, and the winner is refined and checked."""

import dataclasses
import functools

import numpy as np
from scipy.interpolate import BSpline

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.check import find_fault
from tscvpsto_ros.planning.descent import Descent, Resolution
from tscvpsto_ros.planning.effort import Budget, run_together
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import joined, timed
from tscvpsto_ros.planning.rrt import RandomTrees, joint_weights
from tscvpsto_ros.planning.splines import control_basis, control_prior
from tscvpsto_ros.planning.terminal import Branch
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import CHECK_COUNT

COARSE = Resolution(16, 32, 64)
FINE = Resolution(16, 64, 192)
P = dict(pad=0.012, spread=0.25, seed_spread=0.1, fine_spread=0.02, g1=30, g2=40, g3=100, tol=2e-3, tol2=4e-4, more=2, seeds=2, seedM=3)


def plan_fastest(
    problem: Problem, branches: list[Branch], via_points: int, rng: np.random.Generator, budget: Budget
) -> Trajectory:
    """The shortest checked motion that the search finds before its deadline."""
    return _Search(problem, branches, via_points, rng, budget).run()


class _Search:
    def __init__(self, problem, branches, via_points, rng, budget):
        self.problem, self.branches, self.via_points, self.rng, self.budget = problem, branches, via_points, rng, budget
        self.best = None
        self.corners = []

    def _rng(self):
        return np.random.default_rng(self.rng.integers(2**63))

    def _descent(self, branch, points, spread, resolution, pads=None):
        pads = np.full(CHECK_COUNT, P["pad"]) if pads is None else pads
        return Descent(self.problem, branch, points, spread, resolution, pads, self._rng())

    def _straight(self, branch):
        ends = np.array([self.problem.start, branch.quickest])
        points = np.concatenate([ends[:1], control_prior(self.via_points)[0] @ ends, ends[1:]])
        return self._descent(branch, points, P["spread"], COARSE)

    def _seeded(self, branches, draws, free):
        trees = [RandomTrees(self.problem, branch, self._rng()) for branch in branches]
        runs = []
        for tree, corners in zip(trees, run_together([functools.partial(tree.grow, draws) for tree in trees])):
            if corners is not None:
                self.corners.append(corners)
                lengths = np.concatenate([[0], np.cumsum(np.abs(np.diff(corners, axis=0)) @ joint_weights(self.problem) + 1e-9)])
                path = np.column_stack([np.interp(np.linspace(0, lengths[-1], 64), lengths, q) for q in corners.T])
                runs.append(self._descent(tree.branch, _fit(path, free), P["seed_spread"], COARSE))
        return runs

    def _advance(self, runs, generations, tolerance):
        run_together([functools.partial(run.advance, generations, tolerance) for run in runs])
        return sorted(runs, key=lambda run: run.cost)

    def _offer(self, points):
        basis = control_basis(len(points) - 2)
        trajectory = timed(self.problem, BSpline.construct_fast(basis.t, points, basis.k), points[-1])
        fault = find_fault(self.problem, trajectory)
        if fault is None and (self.best is None or trajectory.duration < self.best.duration):
            self.best = trajectory
        return fault

    def _refined(self, run, free):
        points = run.points()
        return self._descent(run.branch, _fit(control_basis(len(points) - 2)(np.linspace(0, 1, 64)) @ points, free), P["fine_spread"], FINE)

    def run(self):
        first = self.branches[0]
        runs = self._advance([self._straight(first), self._straight(first)], P["g1"], P["tol"])
        for attempt in range(4):
            top = min([run.clear_cost for run in runs])
            open_ = [b for b in self.branches if b.bound < top][:4]
            more = [self._straight(b) for b in open_ if b is not first] + self._seeded((open_ or [first]) * P["seeds"], 300 * 3**attempt, P["seedM"] + attempt)
            runs = sorted(runs + self._advance(more, P["g1"], P["tol"]), key=lambda run: run.cost)
            runs = self._advance(runs[:4], P["g2"], P["tol"])
            fine = self._advance([self._refined(run, self.via_points + P["more"] + attempt) for run in runs[:2]], P["g3"], P["tol2"])
            for run in fine:
                if run.clear_cost < np.inf and self._offer(run.points(True)) is None:
                    return self.best
            runs = []if False else runs[:1]
        raise CraneError(ErrorCode.NO_PATH, "none")


@functools.cache
def _fitter(free):
    basis = control_basis(free)(np.linspace(0, 1, 64))
    return basis[:, [0, -1]], np.linalg.pinv(basis[:, 1:-1])


def _fit(path, free):
    ends, inverse = _fitter(free)
    return np.concatenate([path[:1], inverse @ (path - ends @ path[[0, -1]]), path[-1:]])
