"""How much of the load chart a trajectory uses, over the whole curve."""

import math
from typing import NamedTuple

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.capacity import Joints, inertial_loads, stance, static_loads
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.kinematics import BOOM, SLEW
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.planning.chart import (
    AT_GOAL,
    AT_START,
    LEAST,
    ON_PATH,
    Chart,
    added_share,
    chart_of,
    held_share,
    used_share,
)
from tscvpsto_ros.planning.trajectory import Trajectory

# Moments are smooth within a segment, so between samples this close (s) they gain a few millionths.
_STEP = 0.004
# A joint that moves less than this within a segment, in rad, stands still.
_STILL = 1e-9
# A share may grow by this much and still count as falling.
_WAVER = 1e-3


class ChartUse(NamedTuple):
    """Peaks over a trajectory, as shares of a chart's limits. A use of 1 is on the limit."""

    peaks: dict[int, float]  # by the kind of limit
    holding: float  # of any limit, by weight alone
    stretch: float  # the factor on the duration that puts the greatest use at 1, if `holding` allows one

    @property
    def peak(self) -> float:
        return max(self.peaks.values(), default=0.0)

    @property
    def tightest(self) -> int:
        """The kind of the limit that has the `peak`."""
        return max(self.peaks, key=self.peaks.__getitem__)


def capacity_use(crane: Crane, trajectory: Trajectory, log: Log | None, hang: Hang) -> ChartUse:
    """`chart_use` of the crane's whole capacity, of which plans leave `RESERVE`."""
    return chart_use(chart_of(crane, log, hang, reserve=0.0), trajectory)


def chart_use(chart: Chart, trajectory: Trajectory) -> ChartUse:
    """Measure `trajectory`, with slope and acceleration.

    A start over the chart may draw its load in: while boom and slew stand still and the moment falls, the
    limit is raised to just hold that start.
    """
    if not chart.limit_count:
        return ChartUse({}, 0.0, 0.0)
    cubics = trajectory.cubics()
    peaks, holding, squares = zip(
        *(_peaks_of(chart, limit, trajectory.times, cubics) for limit in range(chart.limit_count)),
        strict=True,
    )
    return ChartUse(
        dict(zip(chart.kinds.tolist(), peaks, strict=True)), max(holding), math.sqrt(max(squares))
    )


@inline_kernel
def _blend(c: Floats, weights: tuple[float, float, float, float]) -> Joints:
    """The weighted sum of a segment's coefficients (4, 5)."""
    w0, w1, w2, w3 = weights
    return (
        w0 * c[0, 0] + w1 * c[1, 0] + w2 * c[2, 0] + w3 * c[3, 0],
        w0 * c[0, 1] + w1 * c[1, 1] + w2 * c[2, 1] + w3 * c[3, 1],
        w0 * c[0, 2] + w1 * c[1, 2] + w2 * c[2, 2] + w3 * c[3, 2],
        w0 * c[0, 3] + w1 * c[1, 3] + w2 * c[2, 3] + w3 * c[3, 3],
        w0 * c[0, 4] + w1 * c[1, 4] + w2 * c[2, 4] + w3 * c[3, 4],
    )


@inline_kernel
def _moves(c: Floats, joint: int, span: float) -> bool:
    return bool(span * (abs(c[1, joint]) + span * (abs(c[2, joint]) + span * abs(c[3, joint]))) > _STILL)


@inline_kernel
def squared_stretch(static: float, inertial: float, least: float) -> float:
    """The least k² for which the shares `static` + `inertial` / k² lie between `least` and 1."""
    return abs(inertial) / max(1.0 - static if inertial > 0.0 else static - least, 1.0 - ON_PATH)


@leaf_kernel
def _peaks_of(chart: Chart, limit: int, times: Floats, cubics: Floats) -> tuple[float, float, float]:
    """One limit's greatest share, its greatest share by weight alone, and its greatest `squared_stretch`."""
    masses = chart.masses
    peak = holding = square = 0.0
    at = stance(masses, _blend(cubics[0], (1.0, 0.0, 0.0, 0.0)))
    first = least = used_share(chart, limit, held_share(chart, limit, static_loads(masses, at)))
    drawing_in = first > AT_START
    for segment in range(len(cubics)):
        span, c = times[segment + 1] - times[segment], cubics[segment]
        drawing_in = drawing_in and not (_moves(c, SLEW, span) or _moves(c, BOOM, span))
        steps = int(span / _STEP) + 2
        for step in range(steps + 1):
            tau = span * step / steps
            at = stance(masses, _blend(c, (1.0, tau, tau * tau, tau**3)))
            v, a = _blend(c, (0.0, 1.0, 2.0 * tau, 3.0 * tau * tau)), _blend(c, (0.0, 0.0, 2.0, 6.0 * tau))
            static = held_share(chart, limit, static_loads(masses, at))
            inertial = added_share(chart, limit, inertial_loads(masses, at, v, a))
            least = min(least, used_share(chart, limit, static))
            drawing_in = drawing_in and used_share(chart, limit, static) <= least + _WAVER
            if drawing_in:
                static, inertial = static * AT_GOAL / first, inertial * AT_GOAL / first
            peak = max(peak, used_share(chart, limit, static + inertial))
            holding = max(holding, used_share(chart, limit, static))
            square = max(square, squared_stretch(static, inertial, chart.limits[limit, LEAST]))
    return peak, holding, square
