"""The search's collision penalty, on samples of a path. It guides the search and proves nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats, Floats32
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.body import posture
from tscvpsto_ros.planning.problem import WAVER, Problem
from tscvpsto_ros.planning.samples import trace
from tscvpsto_ros.planning.terminal import Branch
from tscvpsto_ros.world.collision import CHECK_COUNT, Space, clearance

# Seconds for each metre of the deepest breach, and of the mean breach along the path.
_PEAK_WEIGHT = 3.0
_MEAN_WEIGHT = 60.0
# Seconds for each metre of the margin that is missing, on average, on the way out of it.
_LINGER_WEIGHT = 30.0


class Probe(NamedTuple):
    """Working memory for paths sampled at k places.

    Paths of one search lie close together. So it keeps the last clearance measured at each place, which
    holds for the next path too, less the distance by which the body can differ.
    """

    basis: Floats32  # (N + 2, k)
    path: Floats32  # (5, k)
    known: Floats32  # (CHECK_COUNT, k, 6) joint positions, and the clearance there
    due: NDArray[np.intp]  # (CHECK_COUNT,) the next place at which each check must look
    state: Floats  # (CHECK_COUNT, 2) places passed for each spare metre, and the clearance needed now


def new_probe(basis: Floats32) -> Probe:
    """A probe for paths of `basis` (N + 2, k). Threads cannot share one."""
    count = basis.shape[1]
    known = np.full((CHECK_COUNT, count, 6), -1e3, dtype=np.float32)
    path = np.empty((5, count), dtype=np.float32)
    return Probe(basis, path, known, np.empty(CHECK_COUNT, dtype=np.intp), np.empty((CHECK_COUNT, 2)))


def padded_space(problem: Problem, branch: Branch, pads: Floats) -> Space:
    """The clearances that a search aims for: `pads` (CHECK_COUNT,) more, as far as start and goal allow."""
    space = problem.space
    required = np.minimum(space.required + pads, branch.room - WAVER / 4)
    return space._replace(required=required, floor=np.minimum(required, problem.room - WAVER / 4))


@leaf_kernel
def _set_strides(space: Space, probe: Probe) -> None:
    path, state = probe.path, probe.state
    for check in range(CHECK_COUNT):
        probe.due[check], state[check, 0], state[check, 1] = 1, 1e-9, space.floor[check]
    for joint in range(5):
        widest = np.float32(0.0)
        for k in range(0, path.shape[1] - 4, 4):
            widest = max(widest, abs(path[joint, k + 4] - path[joint, k]))
        for check in range(CHECK_COUNT):
            state[check, 0] += 0.25 * widest * space.levers[check, joint]
    for check in range(CHECK_COUNT):
        state[check, 0] = 1.0 / state[check, 0]


@leaf_kernel
def collision_penalty(space: Space, probe: Probe, points: Floats, enough: float) -> tuple[float, float]:
    """The penalty in seconds for the path of `points` (N + 2, 5), and its deepest breach in metres.

    It stops early once the penalty passes `enough`.
    """
    path, known, due, state, levers = probe.path, probe.known, probe.due, probe.state, space.levers
    for joint in range(5):
        trace(probe.basis, points, joint, 0.0, path[joint])
    _set_strides(space, probe)
    count = path.shape[1]
    at = posture(space.body, 0.0, 0.0, 0.0, 0.0, 0.0)
    peak = total = 0.0
    k = 1
    while k < count and _PEAK_WEIGHT * peak + total <= enough:
        posed, soonest = False, count
        for check in range(CHECK_COUNT):
            if due[check] == k:
                required, found = space.required[check], np.float64(known[check, k, 5])
                for joint in range(5):
                    found -= levers[check, joint] * abs(path[joint, k] - known[check, k, joint])
                if found < required:
                    if not posed:
                        q1, q2, q3, q4, q5 = path[0, k], path[1, k], path[2, k], path[3, k], path[4, k]
                        at = posture(space.body, np.float64(q1), np.float64(q2), np.float64(q3), np.float64(q4), np.float64(q5))
                        posed = True
                    found = clearance(space.body, space.grid, at, check, required)
                    for joint in range(5):
                        known[check, k, joint] = path[joint, k]
                    known[check, k, 5] = found
                if found >= required:
                    state[check, 1] = required
                    due[check] = k + 1 + int(min((found - required) * state[check, 0], count))
                else:
                    breach = max(state[check, 1] - found, 0.0)
                    peak = max(peak, breach)
                    total += (_MEAN_WEIGHT * breach + _LINGER_WEIGHT * (required - found - breach)) / count
                    due[check] = k + 1
            soonest = min(soonest, due[check])
        k = soonest
    return _PEAK_WEIGHT * peak + total, peak
