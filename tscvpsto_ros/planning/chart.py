"""The load chart as the planner sees it: each limit as a share that is linear in what the crane bears.

The limits are the lifting moment, the slewing torque, and each edge over which the vehicle could tip.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import inline_kernel
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.capacity import LOADS, Loads, Masses, holding_loads, masses_of
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.stability import Stability

# The share of each limit that plans leave for the tracker, the swing and masses that are off. Assumed.
RESERVE = 0.05
# Against tipping they also leave room for a swing towards any edge, which pulls high above the supports,
# and for the overshoot of a boom on oil: a sudden force deflects a spring twice as far as a steady one.
TIPPING_SWAY, OVERSHOOT = math.radians(8.0), 1.0
# Of the rest, weight alone may take these shares, since a crane needs something left to start and to stop.
# Each is a little above the one before, so that what one stage hands on passes the next.
AT_GOAL, AT_START, IN_SEARCH, ON_PATH = 0.985, 0.988, 0.991, 0.995
MOMENTS = ("lifting moment", "slewing torque")
# The columns of a limit after its weights on the `Loads`: the share without any; the least share (1 is the
# most); its kind, which counts through MOMENTS and then the vehicle's edges; and the gain on inertial loads.
OFFSET, LEAST, KIND, GAIN, _COLUMNS = range(LOADS, LOADS + 5)
_ONE_SIDED = -1e3


class Chart(NamedTuple):
    """A loaded crane, and its limits as rows of shape (n, LOADS + 4)."""

    masses: Masses
    limits: Floats

    @property
    def limit_count(self) -> int:
        return len(self.limits)

    @property
    def kinds(self) -> np.ndarray:
        return self.limits[:, KIND].astype(int)

    def unlimited(self) -> "Chart":
        return self._replace(limits=self.limits[:0].copy())

    def edges(self) -> "Chart":
        return self._replace(limits=self.limits[self.kinds >= len(MOMENTS)])

    def raised(self, factors: Floats) -> "Chart":
        """With each limit higher by its one of `factors` (n,)."""
        limits = self.limits.copy()
        limits[:, :LEAST] /= factors[:, None]
        return self._replace(limits=limits)

    def shares(self, positions: Floats) -> Floats:
        """The share of each limit, shape (..., n), that holding joints (..., 5) at rest takes."""
        signed = holding_loads(self.masses, positions) @ self.limits[:, :LOADS].T + self.limits[:, OFFSET]
        return np.asarray(np.maximum(signed, signed / self.limits[:, LEAST]))

    def share(self, positions: Floats) -> Floats:
        """The greatest of `shares`, shape (...)."""
        return np.asarray(self.shares(positions).max(axis=-1, initial=0.0))


@inline_kernel
def _weighed(chart: Chart, limit: int, loads: Loads) -> float:
    share = 0.0
    for entry in range(LOADS):
        share += chart.limits[limit, entry] * loads[entry]
    return share


@inline_kernel
def held_share(chart: Chart, limit: int, static: Loads) -> float:
    """The signed share of a limit at rest."""
    return _weighed(chart, limit, static) + chart.limits[limit, OFFSET]


@inline_kernel
def added_share(chart: Chart, limit: int, inertial: Loads) -> float:
    """What motion adds to that."""
    return _weighed(chart, limit, inertial) * chart.limits[limit, GAIN]


@inline_kernel
def used_share(chart: Chart, limit: int, signed: float) -> float:
    """A signed share as one of the bound on its own side."""
    return max(signed, signed / chart.limits[limit, LEAST])


def limit_name(crane: Crane, kind: int) -> str:
    """What the share of a limit of that kind is a share of."""
    if kind < len(MOMENTS):
        return f"the {MOMENTS[kind]}"
    assert crane.stability
    return f"what would tip the vehicle over {crane.stability.edge_name(kind - len(MOMENTS))}"


def chart_of(crane: Crane, log: Log | None, hang: Hang, reserve: float = RESERVE) -> Chart:
    """The chart of `crane` with `log`, less the share `reserve` of each limit."""
    masses = masses_of(crane, log, hang.down, hang.grip_offset)
    rows = [
        [*np.eye(LOADS)[kind] / most, 0.0, -1.0, kind, 1.0]
        for kind, most in enumerate(crane.capacity)
        if most < math.inf
    ]
    if crane.stability:
        rows += _edge_limits(crane, crane.stability, masses, reserve / RESERVE)
    chart = Chart(masses, np.array(rows, dtype=float).reshape(-1, _COLUMNS))
    return chart.raised(np.full(len(rows), 1 - reserve))


def _edge_limits(crane: Crane, vehicle: Stability, masses: Masses, care: float) -> list[list[float]]:
    """Shares that are 0 with the zero-moment point amid the supports, and 1 with it on an edge.

    About an edge along d through P, the crane's force F and moment M at the base tip with
    (d × P) · F - d · M. The share `care` of TIPPING_SWAY and OVERSHOOT is allowed for.
    """
    column, gravity = crane.dynamics.link_masses[0], np.array(masses.gravity)
    fixed = vehicle.mass + column
    center = (vehicle.mass * vehicle.center + column * np.array([0, 0, masses.pivot_height / 2])) / fixed
    restoring = GRAVITY * (fixed + masses.points[:, 0].sum()) * vehicle.inward(vehicle.middle)
    pull, rows = care * math.tan(TIPPING_SWAY) * GRAVITY * masses.points[0, 0], []
    for edge, (first, second) in enumerate(vehicle.edges):
        place, way = vehicle.supports[first], vehicle.supports[second] - vehicle.supports[first]
        along = way / np.linalg.norm(way)
        weights = np.array([0.0, -along[2], *-along[:2], *np.cross(along, place), pull])
        own = along @ np.cross(center - place, fixed * gravity) - pull * place[2]
        figures = 1 + own / restoring[edge], _ONE_SIDED, len(MOMENTS) + edge, 1 + care * OVERSHOOT
        rows.append([*weights / restoring[edge], *figures])
    return rows
