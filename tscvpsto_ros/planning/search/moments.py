"""The load chart in the searches: as rows of the re-timing, as a time scale, and along straight moves."""

import math

from tscvpsto_ros.arrays import Floats, Floats32, double
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel
from tscvpsto_ros.crane.capacity import Joints, inertial_loads, stance, static_loads
from tscvpsto_ros.planning.chart import IN_SEARCH, LEAST, ON_PATH, Chart, added_share, held_share, used_share
from tscvpsto_ros.planning.checks.moments import squared_stretch
from tscvpsto_ros.planning.search.retime import Stages

# Seconds for each share of the chart by which a path's weight alone is over it.
OVERLOAD_WEIGHT = 200.0
# In rad, and five times as much in m. Between samples this close a share gains about a thousandth.
_EDGE_STEP = 0.04


@inline_kernel
def is_limited(chart: Chart) -> bool:
    return len(chart.limits) > 0


@inline_kernel
def _column(rows: Floats32, first: int, i: int) -> Joints:
    return (
        double(rows[first, i]),
        double(rows[first + 1, i]),
        double(rows[first + 2, i]),
        double(rows[first + 3, i]),
        double(rows[first + 4, i]),
    )


@inline_kernel
def _mix(one: float, x: Joints, other: float, y: Joints) -> Joints:
    return (
        one * x[0] + other * y[0],
        one * x[1] + other * y[1],
        one * x[2] + other * y[2],
        one * x[3] + other * y[3],
        one * x[4] + other * y[4],
    )


@leaf_kernel
def write_moment_rows(chart: Chart, stages: Stages) -> float:
    """From the joints' rows, fill those of the moments. Returns the share by which weight alone is over.

    A moment is M(q) q̈ + C(q, q̇) q̇ + g(q). With q̈ = A y - B x and q̇ = q′ ṡ it is linear in x and y too.
    """
    masses, holding, still = chart.masses, 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    first_row = 5 * len(stages.shares)
    each = (len(stages.after) - first_row) // len(stages.shares)
    for index in range(len(stages.shares) if each else 0):
        share = stages.shares[index]
        for i in range(len(stages.lengths)):
            length = double(stages.lengths[i])
            after, before = _column(stages.after, 5 * index, i), _column(stages.before, 5 * index, i)
            # The inverse of `acceleration_rows`, and the trapezoid rule from the stage's start.
            slope = _mix(2.0 * length * (1.0 - share), after, 2.0 * length * share, before)
            way = _mix(0.5, _column(stages.slopes, 0, i), 0.5, slope)
            at = stance(masses, _mix(1.0, _column(stages.positions, 0, i), share * length, way))
            static, by_speed = static_loads(masses, at), inertial_loads(masses, at, slope, still)
            by_after = inertial_loads(masses, at, still, after)
            by_before = inertial_loads(masses, at, still, before)
            for limit in range(each):
                row, weight = first_row + each * index + limit, held_share(chart, limit, static)
                speed = added_share(chart, limit, by_speed)
                stages.after[row, i] = added_share(chart, limit, by_after) + share * speed
                stages.before[row, i] = added_share(chart, limit, by_before) - (1.0 - share) * speed
                # A path over the chart still gets a duration, by which the search can rank it.
                stages.bounds[0, row, i] = -max(weight - chart.limits[limit, LEAST], 1.0 - ON_PATH)
                stages.bounds[1, row, i] = max(1.0 - weight, 1.0 - ON_PATH)
                holding = max(holding, used_share(chart, limit, weight))
    return max(holding - IN_SEARCH, 0.0)


@leaf_kernel
def scaled_duration(chart: Chart, rows: Floats32) -> tuple[float, float]:
    """The least T with s = t / T for q, q′ and q″ in `rows` (15, n); and by how much weight alone is over."""
    masses, square, holding = chart.masses, 0.0, 0.0
    for i in range(rows.shape[1]):
        at = stance(masses, _column(rows, 0, i))
        static = static_loads(masses, at)
        inertial = inertial_loads(masses, at, _column(rows, 5, i), _column(rows, 10, i))
        for limit in range(len(chart.limits)):
            weight, more = held_share(chart, limit, static), added_share(chart, limit, inertial)
            square = max(square, squared_stretch(weight, more, chart.limits[limit, LEAST]))
            holding = max(holding, used_share(chart, limit, weight))
    return math.sqrt(square), max(holding - IN_SEARCH, 0.0)


@leaf_kernel
def held_way(chart: Chart, origin: Floats, target: Floats) -> float:
    """The share of the straight move from `origin` to `target` (5,) on which the load can be held."""
    if not is_limited(chart):
        return 1.0
    first = (origin[0], origin[1], origin[2], origin[3], origin[4])
    way = _mix(-1.0, first, 1.0, (target[0], target[1], target[2], target[3], target[4]))
    steps = int((abs(way[0]) + abs(way[1]) + abs(way[2]) + abs(way[3]) / 5.0) / _EDGE_STEP) + 1
    for step in range(steps):
        at = stance(chart.masses, _mix(1.0, first, (step + 1) / steps, way))
        static = static_loads(chart.masses, at)
        for limit in range(len(chart.limits)):
            if used_share(chart, limit, held_share(chart, limit, static)) > IN_SEARCH:
                return step / steps
    return 1.0
