"""What a lift or a descent may touch: what the load rests on and what it slides along, and nothing else.

Grapple and log sweep a column along gravity. Each of their points meets the map at some height above the
column's foot, or not at all. Those heights tell a support, or the log's own image, from what is in the way.
"""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.crane.body import LOG
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.world.field import Grid, point_distance

# All in metres, and assumed.
_RUBBING = 0.03  # by which a log that slides along something may seem to be inside it
_OWN_IMAGE = 0.2  # above a gripped log, where the map may still show it: closing jaws pull the tip down
_DEEPEST = 0.5  # by which a goal may be below its support: an approach ends up to 0.3 early
_UNEVEN = 0.2  # between the supports of a log's two halves
_UNDER_GRIP = 0.3  # to either side of the grip, where one support bears both halves
_PROBE, _LEAST_STEP = 0.08, 0.02
_JAW_ROOM = 0.4  # of the jaws' span: how far what they reach around may stand above the log's axis
_VERBS = ("ends", "starts")  # of a descent, and of a lift


def column_fault(
    problem: Problem, foot: Floats, rise: float, is_lift: bool, top: Floats | None = None
) -> str:
    """What is in the way of the load within `rise` metres above the tip's pose `foot` (4,), if anything.

    A column that does not stand along gravity leans towards the point `top` (3,).
    """
    crane, body, error = problem.crane, problem.space.body, problem.field_error
    grapple, up = crane.grapple, -np.array(body.balance.down)
    grip, along = foot[:3] - grapple.log_drop * up, np.array([math.cos(foot[3]), math.sin(foot[3]), 0.0])
    half = grapple.span / 2 if body.is_across else grapple.pivot_gap / 2 + _PROBE
    asides = np.linspace(-half, half, math.ceil(half / _PROBE) + 1)[:, None, None] * np.cross(up, along)
    footprint = grip + asides + np.linspace(-0.5, 0.5, 4)[:, None] * grapple.width * along
    way = up if top is None or not rise else (top - foot[:3]) / math.dist(top, foot[:3])
    highest = _meetings(problem.space.grid, footprint.reshape(-1, 3), way, rise, _PROBE).max()
    if highest > _JAW_ROOM * grapple.span + error:
        return f"the grapple would meet an obstacle {highest:.2f} m above where it {_VERBS[is_lift]}"
    if body.is_across or not body.radii[LOG]:
        return ""
    # What it lies on may be parallel to the base, or level.
    level = along - (along @ up) * up
    faults = [
        _log_fault(problem, grip, axis / np.linalg.norm(axis), way, rise, is_lift) for axis in (along, level)
    ]
    return faults[0] if all(faults) else ""


def _log_fault(problem: Problem, grip: Floats, along: Floats, up: Floats, rise: float, is_lift: bool) -> str:
    body, error = problem.space.body, problem.field_error
    radius = body.radii[LOG]
    count = math.ceil(body.log_length / max(radius, _PROBE)) + 1
    places = body.log_shift + np.linspace(-0.5, 0.5, count) * body.log_length
    core = max(radius - _RUBBING - error / 2, radius / 2)
    heights = _meetings(problem.space.grid, grip + places[:, None] * along, up, rise, core)
    heights = np.where(heights > 0, heights + radius - core, 0.0)
    if heights.max() > error + (2 * radius + _OWN_IMAGE if is_lift else _DEEPEST):
        return f"the log would meet an obstacle {heights.max():.2f} m above where it {_VERBS[is_lift]}"
    halves = [heights[side * places > -_UNDER_GRIP].max(initial=0.0) for side in (1, -1)]
    uneven = max(_UNEVEN, 2 * radius - _UNEVEN)  # so thick a body is a bunch, and mostly air
    if not is_lift and (step := abs(halves[0] - halves[1])) > uneven + error / 2:
        return f"one end of the log would come down on an obstacle, {step:.2f} m before the rest"
    return ""


@kernel
def _meetings(grid: Grid, points: Floats, up: Floats, rise: float, radius: float) -> Floats:
    """The height (n,) at which a ball on its way down to each of `points` (n, 3) meets the map, or 0."""
    heights = np.zeros(len(points))
    for row, (x, y, z) in enumerate(points):
        height = rise
        while height > 0.0:
            gap = point_distance(grid, x + height * up[0], y + height * up[1], z + height * up[2]) - radius
            if gap < 0.0:
                heights[row] = height
                break
            height -= max(gap, _LEAST_STEP)
    return heights
