"""For `tscvpsto check`: how far out plans take a log, on each side of a vehicle that could tip."""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import PLUMB
from tscvpsto_ros.crane.kinematics import SLEW, tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.planning.chart import AT_GOAL, chart_of

_LOGS = (0.0, 1.0, 3.0, 6.0)  # times the grapple's mass
_MOST_POSTURES = 1500


class Reaches(NamedTuple):
    """On a level base, and in the least favourable posture. The load chart's other limits are left out."""

    slews: Floats  # (n,) rad
    by_mass: dict[float, Floats]  # (n,) metres from the slew axis, for a log of so many kg


def stable_reaches(crane: Crane, postures: Floats) -> Reaches:
    """`postures` (m, 5) are at a slew of 0."""
    postures = np.random.default_rng(0).permutation(postures[tip_pose(crane.geometry, postures)[:, 0] > 0])
    postures, (lower, upper) = postures[:_MOST_POSTURES], crane.limits.position
    radii, slews = tip_pose(crane.geometry, postures)[:, 0], np.linspace(lower[SLEW], upper[SLEW], 145)
    turned, by_mass = postures + slews[:, None, None] * np.eye(5)[SLEW], {}
    for mass in (round(share * float(crane.dynamics.hanging.masses.sum()), -1) for share in _LOGS):
        chart = chart_of(crane, Log(1.0, 0.1, mass) if mass else None, PLUMB)
        tips = chart.edges().share(turned) > AT_GOAL
        by_mass[mass] = np.where(tips, radii, radii.max()).min(axis=1)
    return Reaches(slews, by_mass)


def describe_reaches(reaches: Reaches) -> list[str]:
    lines = ["\nTipping leaves this reach on level ground, and the capacity may leave less:"]
    for mass, radii in reaches.by_mass.items():
        side = f"at a slew of {reaches.slews[radii.argmin()]:.2f} rad, and {radii.max():.1f} m at best"
        side = side if np.ptp(radii) else "all round"
        lines.append(f"  {f'with {mass:g} kg' if mass else 'empty'}: {radii.min():.1f} m {side}")
    return lines
