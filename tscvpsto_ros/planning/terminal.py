"""Where a move may end: the paper's fixed, independent and dependent joints for a goal pose."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.hydraulics import pump_flow
from tscvpsto_ros.crane.kinematics import (
    ARM,
    BOOM,
    ROTATOR,
    SLEW,
    TELESCOPE,
    Geometry,
    dependent_joints,
    equivalent_angles,
    tip_pose,
)
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.problem import WAVER, Problem
from tscvpsto_ros.world.collision import CHECKS, SCENE, clearances

# A goal counts as met this near, in m and rad. The promise is 1e-4.
GOAL_TOLERANCE = 6e-5
_EXACT = 1e-7


class Terminal(NamedTuple):
    """A family of end postures: the fixed joints, the tip in the boom's plane, and the boom's range."""

    geometry: Geometry
    slew: float
    rotator: float
    radius: float  # negative behind the column
    height: float
    boom: tuple[float, float]
    arm: tuple[float, float]
    telescope: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Branch:
    """A `Terminal` whose postures are all clear, and samples of them."""

    terminal: Terminal
    ends: Floats  # (n, 5)
    bounds: Floats  # (n,) seconds that any move to each takes at least
    room: Floats  # (CHECK_COUNT,) the clearances of the roomiest

    @property
    def bound(self) -> float:
        return float(self.bounds.min())

    @property
    def quickest(self) -> Floats:
        """The end posture (5,) that promises the shortest move."""
        return np.asarray(self.ends[self.bounds.argmin()])


@leaf_kernel
def end_posture(terminal: Terminal, boom: float, out: Floats) -> None:
    """Write to `out` (5,) the posture for a choice of the independent joint, moved inside the limits."""
    boom = min(max(boom, terminal.boom[0]), terminal.boom[1])
    arm, telescope = dependent_joints(terminal.geometry, terminal.radius, terminal.height, boom)
    out[SLEW], out[BOOM], out[ROTATOR] = terminal.slew, boom, terminal.rotator
    out[ARM] = min(max(arm, terminal.arm[0]), terminal.arm[1])
    out[TELESCOPE] = min(max(telescope, terminal.telescope[0]), terminal.telescope[1])


@kernel
def end_postures(terminal: Terminal, booms: Floats) -> Floats:
    """`end_posture` for each of `booms` (n,), shape (n, 5)."""
    ends = np.empty((len(booms), 5))
    for row in range(len(booms)):
        end_posture(terminal, booms[row], ends[row])
    return ends


def terminal_at(crane: Crane, slew: float, rotator: float, radius: float, height: float) -> Terminal:
    """A `Terminal` over the boom's whole range."""
    boom, arm, telescope = ((float(low), float(high)) for low, high in crane.limits.position.T[BOOM:ROTATOR])
    return Terminal(
        crane.geometry, float(slew), float(rotator), float(radius), float(height), boom, arm, telescope
    )


def tip_miss(terminal: Terminal, booms: Floats) -> Floats:
    """Metres by which the limits keep the tip from its target, for each of `booms` (n,); below 0 if not."""
    tips = tip_pose(terminal.geometry, end_postures(terminal._replace(slew=0.0), booms))
    return np.asarray(np.hypot(tips[:, 0] - terminal.radius, tips[:, 2] - terminal.height) - _EXACT)


def find_branches(problem: Problem, goal: Floats) -> list[Branch]:
    """Every way to end at `goal` (x, y, z, yaw), the most promising first, or the reason for none."""
    branches: list[Branch] = []
    nearest: list[tuple[float, Floats]] = []
    for terminal in _reachable(problem, goal):

        def shortfall(booms: Floats, terminal: Terminal = terminal) -> Floats:
            found = clearances(problem.space, end_postures(terminal, booms))
            return np.asarray((problem.space.required + WAVER - found).max(axis=1))

        spans, boom, least = boom_spans(shortfall, terminal.boom, 49, 2)
        branches += [branch_of(problem, terminal._replace(boom=span)) for span in spans]
        nearest.append((least, end_postures(terminal, np.array([boom]))))
    if not branches:
        raise _collision_error(problem, min(nearest, key=lambda entry: entry[0])[1])
    return sorted(branches, key=lambda branch: branch.bound)


def _reachable(problem: Problem, goal: Floats) -> list[Terminal]:
    """The families of postures that reach `goal` within the joint limits."""
    crane, (x, y, z, yaw) = problem.crane, goal
    ranges, radius = crane.limits.position.T, math.hypot(x, y)
    if (end := problem.end) is not None:
        outward = x * math.cos(end[SLEW]) + y * math.sin(end[SLEW])
        family = terminal_at(crane, end[SLEW], end[ROTATOR], outward, z)
        return [family._replace(boom=(float(end[BOOM]),) * 2)]
    # On the slew axis every slew will do.
    bearing = math.atan2(y, x) if radius > _EXACT else float(np.clip(problem.start[SLEW], *ranges[SLEW]))
    terminals, tries = [], []
    for side, heading in ((radius, bearing), (-radius, bearing + math.pi)):
        family = terminal_at(crane, 0.0, 0.0, side, z)
        spans, boom, miss = boom_spans(functools.partial(tip_miss, family), family.boom, 129, 4)
        if not spans and miss <= GOAL_TOLERANCE:
            spans = [(boom, boom)]
        slews = equivalent_angles(heading, *ranges[SLEW])
        for slew in slews:
            turns = equivalent_angles(slew - yaw, *ranges[ROTATOR])
            # A log can block the short way round, but a third turn never helps.
            for turn in sorted(turns, key=lambda angle: abs(angle - problem.start[ROTATOR]))[:2]:
                terminals += [family._replace(slew=slew, rotator=turn, boom=span) for span in spans]
        tries.append((family, boom, bool(spans), bool(slews)))
    if terminals:
        return terminals
    family, boom, in_plane, in_slew = tries[0]
    if not in_plane:
        cause = _out_of_reach(family, boom)
    elif not in_slew:
        cause = f"its bearing of {bearing:.3f} rad is outside the slew's range"
    else:
        cause = f"its yaw of {yaw:.3f} rad is outside the rotator's range"
    raise CraneError(ErrorCode.GOAL_UNREACHABLE, f"the goal ({x:g}, {y:g}, {z:g}) is out of reach: {cause}")


def _out_of_reach(family: Terminal, boom: float) -> str:
    """By how much the tip misses, from a grid of postures and the best try at `boom`."""
    spans = (np.linspace(*span, 40) for span in (family.boom, family.arm, family.telescope))
    grid = np.stack(np.meshgrid([0.0], *spans, [0.0]), axis=-1).reshape(-1, 5)
    tips = tip_pose(family.geometry, np.vstack([grid, end_postures(family, np.array([boom]))]))
    reach = tips[:, 0] + family.geometry.pivot_offset + 1j * (tips[:, 2] - family.geometry.pivot_height)
    target = complex(
        family.radius + family.geometry.pivot_offset, family.height - family.geometry.pivot_height
    )
    side = "far from" if abs(target) > np.median(np.abs(reach)) else "near"
    axis = "it lies on the slew axis, and " if family.radius < 1e-3 else ""
    return f"{axis}it is about {np.abs(reach - target).min():.3g} m too {side} the crane"


def _collision_error(problem: Problem, end: Floats) -> CraneError:
    found = clearances(problem.space, end)[0]
    check = int((found - problem.space.required).argmin())
    part, other = problem.sides(check, end[0])
    if found[check] <= 0:
        cause = f"{part} would touch {other} (clearance {found[check]:.3f} m)"
    else:
        voxel = " and the map's voxel error" if problem.field_error and CHECKS[check, 1] == SCENE else ""
        needed = problem.space.required[check] + WAVER
        cause = f"{part} would be {found[check]:.3f} m from {other}, and needs {needed:.3f} m"
        cause += f" for the margin{voxel}"
    return CraneError(ErrorCode.GOAL_IN_COLLISION, f"at the goal {cause}")


def boom_spans(
    shortfall: Callable[[Floats], Floats], within: tuple[float, float], samples: int, zooms: int
) -> tuple[list[tuple[float, float]], float, float]:
    """The intervals in which `shortfall` is at most 0; and where it is least, and its value there.

    At the edge of the workspace an interval can be far narrower than the samples, so it zooms in.
    """
    booms: Floats = np.linspace(*within, samples, dtype=np.float64)
    values = shortfall(booms)
    for _ in range(zooms):
        cells = np.flatnonzero(np.diff(values <= 0))
        if values.min() > 0:
            cells = np.clip(values.argmin() + np.array([-1, 0]), 0, len(booms) - 2)
        added = (booms[cells, None] + np.diff(booms)[cells, None] * (np.arange(1, 12) / 12)).ravel()
        booms, order = np.unique(np.concatenate([booms, added]), return_index=True)
        values = np.concatenate([values, shortfall(added)])[order]
        if len(booms) < 2:
            break
    edges = np.flatnonzero(np.diff(np.concatenate([[False], values <= 0, [False]]))).reshape(-1, 2)
    spans = [(float(booms[first]), float(booms[stop - 1])) for first, stop in edges]
    return spans, float(booms[values.argmin()]), float(values.min())


def branch_of(problem: Problem, terminal: Terminal) -> Branch:
    """Sample a `terminal` whose postures are all clear."""
    ends = end_postures(terminal, np.append(np.linspace(*terminal.boom, 32), problem.start[BOOM]))
    found = clearances(problem.space, ends[::4].copy())
    room = found[(found - problem.space.required).min(axis=1).argmax()]
    return Branch(terminal, ends, least_durations(problem, ends), room)


def least_durations(problem: Problem, ends: Floats) -> Floats:
    """Lower bounds (n,) on the seconds to each of `ends` (n, 5): by the slowest joint, or by the oil."""
    limits, move = problem.limits, ends - problem.start
    speed = np.where(move > 0, limits.velocity[1], -limits.velocity[0])
    ramps = (1 / np.abs(limits.acceleration)).sum(axis=0) / 2
    peak = np.minimum(speed, np.sqrt(np.abs(move) / ramps) + 1e-12)
    joints = np.abs(move) / peak + peak * ramps
    along = problem.start + np.array([0.125, 0.375, 0.625, 0.875])[:, None, None] * move
    oil = pump_flow(problem.crane.pump, along, move).mean(axis=0) / problem.crane.pump.limit
    # Where one joint sets the time, prefer the end that moves the others least.
    return np.asarray(0.999 * np.maximum(joints.max(axis=1), oil) + 1e-3 * joints.mean(axis=1))
