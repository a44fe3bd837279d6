"""The part of the final check that `steady` adds: the swing's size, its end, and the swung load's gaps."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.model.pendulum import Pendulum
from tscvpsto_ros.model.swing_path import swing_along
from tscvpsto_ros.model.swinging_body import PROBE_CHECKS
from tscvpsto_ros.planning.checks.final_check import ESCAPED_AT, Fault
from tscvpsto_ros.planning.checks.passage import (
    LOAD_PROBES,
    Passage,
    Scan,
    nearest_passes,
    needed_gaps,
)
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.trajectory import Trajectory

MOST_LEFT_OVER = math.radians(1.0)
_STEP, _MOST_STEPS = 0.02, 20_000  # s
_STRIDE = 0.01  # m


def sway_fault(
    problem: Problem,
    pendulum: Pendulum,
    motion: Trajectory,
    free: tuple[float, float],
    max_sway: float,
    sway: Floats,
) -> Fault | None:
    """Follow the swing from `sway` (4,) on, with finer steps than any search takes.

    The swung load keeps half the margin between the times `free`. The whole margin is for the load at rest.
    """
    count = min(math.ceil(motion.duration / _STEP), _MOST_STEPS)
    times = np.unique(np.append(np.linspace(0.0, motion.duration, count + 1), free).round(6))
    positions, velocities, _ = motion.sample(times.clip(max=motion.duration))
    path = swing_along(pendulum, times, positions, velocities, sway)
    if not path.peak <= max_sway:
        return Fault(f"the load sways by {math.degrees(path.peak):.1f}°")
    if not (left := path.left_over(pendulum)) <= MOST_LEFT_OVER:
        return Fault(f"it leaves the load swinging by {math.degrees(left):.1f}°")
    middles = (times[1:] + times[:-1]) / 2
    passage = Passage(
        times,
        np.hstack([positions, path.swing[:, :2]]),
        np.hstack([velocities, path.swing[:, 2:]]),
        (middles < free[0]) | (middles > free[1]),
    )
    space, required = problem.space, problem.space.required[PROBE_CHECKS]
    gaps, _ = nearest_passes(space, passage, LOAD_PROBES, Scan(required, _STRIDE, 2 * ESCAPED_AT), True)
    needed = needed_gaps(gaps, required[LOAD_PROBES], ESCAPED_AT)
    # The last of the required gaps is between two parts of the crane, so it is the margin alone.
    is_near = ~(gaps >= needed - np.minimum(required[-1], needed.clip(0.0)) / 2)
    if not is_near.any():
        return None
    step, probe = np.argwhere(is_near.T)[0]
    part, other = problem.sides(check := int(PROBE_CHECKS[LOAD_PROBES[probe]]), positions[step])
    return Fault(f"{part} swings too near {other} after {times[step]:.2f} s", check)
