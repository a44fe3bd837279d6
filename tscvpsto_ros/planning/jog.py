"""From a joystick's wish to a few seconds of motion that end at rest, short of whatever is in the way.

A wish has shape (4,), as the tip's velocity in the base frame and the yaw's rate; or (5,), as the joints'.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.crane.body import COLUMN
from tscvpsto_ros.crane.hydraulics import pump_flow
from tscvpsto_ros.crane.kinematics import JOINTS, Geometry
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane, Limits
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import ROTATOR_LEVER, levers_at, tip_jacobian
from tscvpsto_ros.model.swinging_body import World
from tscvpsto_ros.planning.chart import Chart, limit_name
from tscvpsto_ros.planning.checks.moments import chart_use
from tscvpsto_ros.planning.problem import WAVER
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import CHECK_COUNT, Space, clearances, describe_at
from tscvpsto_ros.world.zones import Zone

# All assumed. Speeds and accelerations are at the tip; ways and margins are in metres.
MOST_SPEED, ESCAPE_SPEED = 1.0, 0.15
MARGIN, END_STOP_MARGIN = 0.2, 0.15
_ACCELERATIONS = (0.65, 0.3, 0.15)  # the first that the load chart allows; 0.65 leans the load by 4°
_STEP, _STEPS = 0.05, 80  # s
_CHART_LENGTH, _CHART_HELD, _CHART_PEAK = 5.0, 0.97, 0.05  # m for a whole share; at rest; and more in motion
_FADING = 0.8  # m before its margin, over which a joint hands its work to the others
_LIMIT_SHARE, _SINGULAR = 0.9, 5.0  # of the velocity limits and the pump
_DEEP = 0.08  # into a margin, from where on it goes slowly
_LEAST_WAY, _LEAST_GAIN, _BLIND_WAY = 0.04, 0.005, 0.3
_TOO_LATE = 0.15  # m/s that it would have to lose at once


class Site(NamedTuple):
    """What a jog must respect. `ranges` (2, 5) are the safe joint positions, and `scale` the speed scale."""

    crane: Crane
    ranges: Floats
    world: World
    zones: tuple[Zone, ...]
    chart: Chart
    scale: float = 1.0


def jog_motion(site: Site, start: Floats, velocities: Floats, wish: Floats) -> Trajectory:
    """From joint positions and velocities (5,) on. Raises `CraneError` with what leaves no room for it."""
    crane, levers = site.crane, levers_at(site.crane.geometry, start)
    limits = crane.limits._replace(position=site.ranges, velocity=crane.limits.velocity * movable(crane))
    if len(wish) == len(JOINTS):
        present, wanted = velocities * levers, wish * levers * movable(crane)
    else:
        present = _tip_velocity(crane.geometry, start, velocities)
        wanted = wish * (1.0, 1.0, 1.0, ROTATOR_LEVER)
    wanted = wanted * site.scale * min(MOST_SPEED / max(math.hypot(*wanted), 1e-9), 1.0)
    for acceleration in _ACCELERATIONS:
        path = _Path(*_path(crane.geometry, limits, start, present, wanted, acceleration))
        motion = _timed(site, path, levers, acceleration)
        if (
            chart_use(site.chart, motion).peak
            <= max(_CHART_HELD, float(site.chart.share(start))) + _CHART_PEAK
        ):
            return motion
    raise CraneError(ErrorCode.OVERLOAD, "the load is too near its limit to be moved that way")


class _Path(NamedTuple):
    """At n instants, `_STEP` apart."""

    positions: Floats  # (n, 5)
    velocities: Floats  # (n, 5)
    speeds: Floats  # (n,) m/s


def _timed(site: Site, path: _Path, levers: Floats, acceleration: float) -> Trajectory:
    """As much of `path` as there is room for, slowed where it must be."""
    crane, (positions, velocities, speeds) = site.crane, path
    spare = _spare(site, positions, levers)
    use = np.maximum(
        (velocities[:, None] / crane.limits.velocity).max(axis=(1, 2)),
        pump_flow(crane.pump, positions, velocities) / crane.pump.limit,
    )
    ways = np.append(0.0, np.cumsum(speeds[1:] + speeds[:-1]) * _STEP / 2)
    last, fault = _free_part(site, positions, spare, ways, use)
    caps = np.where(spare.min(axis=1) < -_DEEP, ESCAPE_SPEED, math.inf)
    squares = np.minimum(speeds / np.maximum(use / _LIMIT_SHARE, 1.0), caps)[: last + 1] ** 2
    squares[last], gains = 0.0, 2 * acceleration * ways[: last + 1]
    squares = np.minimum.accumulate((squares + gains)[::-1])[::-1] - gains
    is_late = speeds[0] > math.sqrt(max(squares[0], 0.0)) + _TOO_LATE
    if is_late or last < 2 or not ways[last] > _LEAST_WAY * bool(fault):
        raise fault or CraneError(ErrorCode.PATH_BLOCKED, "it cannot go on that way at this speed")
    squares = np.minimum.accumulate(squares - gains) + gains
    rates = np.where(
        speeds[: last + 1] > 1e-6, np.sqrt(squares.clip(0.0)) / speeds[: last + 1].clip(1e-6), 1.0
    )
    rates[last] = 0.0
    times = np.append(0.0, np.cumsum(2 * _STEP / (rates[1:] + rates[:-1]).clip(0.02)))
    return Trajectory(times, positions[: last + 1], velocities[: last + 1] * rates[:, None])


def _spare(site: Site, positions: Floats, levers: Floats) -> Floats:
    """Metres beyond each margin, (n, k): of the collision checks, the ten end stops, and the chart."""
    body, grid, error = site.world
    margins = MARGIN + error * (np.arange(CHECK_COUNT) < COLUMN)
    gaps = clearances(Space(body, grid, np.zeros((CHECK_COUNT, 5)), margins, margins), positions) - margins
    stops = np.hstack([positions - site.ranges[0], site.ranges[1] - positions]) * np.tile(levers, 2)
    stops = np.where(np.tile(movable(site.crane), 2), stops - END_STOP_MARGIN, 1.0)
    return np.hstack([gaps, stops, _CHART_LENGTH * (_CHART_HELD - site.chart.shares(positions))])


def _free_part(
    site: Site, positions: Floats, spare: Floats, ways: Floats, use: Floats
) -> tuple[int, CraneError | None]:
    """The last instant that may be reached, and why no later one may.

    Nothing enters its margin. What starts inside one may stay as deep, or come out. What is inside an
    obstacle must come out, as nothing else shows that it is not passing through.
    """
    is_past = spare < np.minimum(np.maximum.accumulate(spare), 0.0) - WAVER
    is_deeper = spare < np.minimum(spare[0], 0.0) - 1e-4
    inside = np.flatnonzero(spare[0, :CHECK_COUNT] < -MARGIN - site.world.error)
    if len(inside):
        is_stuck = (spare[:, inside] - spare[0, inside]).max(axis=1) < _LEAST_GAIN
        is_deeper[:, inside] |= is_stuck[:, None]
        is_past[:, inside] |= (is_stuck & (ways > _BLIND_WAY))[:, None]
    ends = np.append(is_past.any(axis=1) | ~(use < _SINGULAR), True).argmax()
    last = int(np.flatnonzero(~is_deeper[:ends].any(axis=1)).max(initial=0))
    if last == len(spare) - 1:
        return last, None
    if not is_deeper[last + 1].any() and not is_past[last + 1].any():
        return last, CraneError(ErrorCode.GOAL_UNREACHABLE, "the tip is at the edge of its reach")
    return last, _fault(site, int((is_deeper | is_past)[last + 1].argmax()), positions[last + 1])


def _fault(site: Site, column: int, positions: Floats) -> CraneError:
    """For a column of `_spare`."""
    if column < CHECK_COUNT:
        part, other = describe_at(column, *site.world[:2], site.zones, positions)
        return CraneError(ErrorCode.PATH_BLOCKED, f"{part} would come too near {other}")
    if (stop := column - CHECK_COUNT) < 2 * len(JOINTS):
        side, joint = divmod(stop, len(JOINTS))
        cause = f"the {JOINTS[joint]} is at its {('lower', 'upper')[side]} limit"
        return CraneError(ErrorCode.GOAL_UNREACHABLE, cause)
    limit = limit_name(site.crane, site.chart.kinds[stop - 2 * len(JOINTS)])
    return CraneError(ErrorCode.OVERLOAD, f"the load would take too much of {limit}")


def _tip_velocity(geometry: Geometry, positions: Floats, velocities: Floats) -> Floats:
    out, across, up, turn = tip_jacobian(geometry, positions) @ velocities
    level = complex(out, across) * np.exp(1j * positions[0])
    return np.array([level.real, level.imag, up, turn])


@kernel
def _path(
    geometry: Geometry, limits: Limits, start: Floats, present: Floats, wanted: Floats, acceleration: float
) -> tuple[Floats, Floats, Floats]:
    """A `_Path` whose velocity, in m/s, goes straight from `present` to `wanted` and stays there."""
    positions, velocities, speeds = np.empty((_STEPS, 5)), np.empty((_STEPS, 5)), np.empty(_STEPS)
    change, levers, q = wanted - present, levers_at(geometry, start), start.copy()
    share = acceleration * _STEP / max(math.sqrt((change**2).sum()), 1e-9)
    for step in range(_STEPS):
        now, half_way = (
            present + min(step * share, 1.0) * change,
            present + min((step + 0.5) * share, 1.0) * change,
        )
        rates = now / levers if len(now) == 5 else _resolved(geometry, limits, q, now)
        for joint in range(5):
            positions[step, joint], velocities[step, joint] = q[joint], rates[joint]
        speeds[step] = math.sqrt((now**2).sum())
        middle = q + 0.5 * _STEP * rates
        q = q + _STEP * (
            half_way / levers if len(now) == 5 else _resolved(geometry, limits, middle, half_way)
        )
    return positions, velocities, speeds


@kernel
def _resolved(geometry: Geometry, limits: Limits, q: Floats, tip: Floats) -> Floats:
    """The joint velocities (5,) for the tip's (4,), by least weighted norm: q̇ = W Jᵀ (J W Jᵀ)⁻¹ v.

    W is each joint's top speed squared, and fades as that joint nears an end stop (Chan and Dubey, 1995).
    """
    jacobian, levers, rates = tip_jacobian(geometry, q), levers_at(geometry, q), np.zeros(5)
    cos, sin = math.cos(q[0]), math.sin(q[0])
    out, radius = cos * tip[0] + sin * tip[1], math.copysign(max(abs(jacobian[1, 0]), 1e-3), jacobian[1, 0])
    rates[0] = (cos * tip[1] - sin * tip[0]) / radius
    rates[4] = rates[0] - tip[3] / ROTATOR_LEVER
    weights = limits.velocity[1] ** 2
    for _ in range(3):
        xx = xz = zz = 0.0
        for joint in range(1, 4):
            x, z, weight = jacobian[0, joint], jacobian[2, joint], weights[joint]
            xx, xz, zz = xx + weight * x * x, xz + weight * x * z, zz + weight * z * z
        determinant = max(xx * zz - xz * xz, 1e-30)
        along_x, along_z = (zz * out - xz * tip[2]) / determinant, (xx * tip[2] - xz * out) / determinant
        for joint in range(1, 4):
            rates[joint] = weights[joint] * (jacobian[0, joint] * along_x + jacobian[2, joint] * along_z)
            room = (
                limits.position[1, joint] - q[joint]
                if rates[joint] > 0.0
                else q[joint] - limits.position[0, joint]
            )
            fading = min(max((room * levers[joint] - END_STOP_MARGIN) / _FADING, 1e-3), 1.0)
            weights[joint] = min(weights[joint], (limits.velocity[1, joint] * fading) ** 2)
    return rates
