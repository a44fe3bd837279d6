"""Clearances of the whole body, at a posture and continuously along a curve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.body import (
    COLUMN,
    GRAPPLE,
    LOG,
    PARTS,
    SELF_PAIRS,
    Body,
    Posture,
    base_axis,
    pair_clearance,
    posture,
)
from tscvpsto_ros.crane.rest import Balance
from tscvpsto_ros.world.field import Grid, nearest_name, segment_distance
from tscvpsto_ros.world.zones import Zone

SCENE = -1
# Each check is a part and what it must not touch. The first COLUMN checks are against the scene.
CHECKS = np.array([*((part, SCENE) for part in range(COLUMN)), *SELF_PAIRS])
CHECK_COUNT = len(CHECKS)
CLEAR = 1e6


class Space(NamedTuple):
    """A body in a field, and the clearance in metres that each of CHECKS must keep."""

    body: Body
    grid: Grid
    levers: Floats  # (CHECK_COUNT, 5) how fast each joint can shrink a clearance, per rad or m
    required: Floats  # (CHECK_COUNT,)
    floor: Floats  # (CHECK_COUNT,) what applies instead while a start inside the margin is being left


def describe(check: int, body: Body) -> tuple[str, str]:
    """The two sides of a check, in words."""
    part, other = CHECKS[check]
    return (
        f"the {body.name_of(part)}",
        "an obstacle or unknown space" if other == SCENE else f"the {PARTS[other]}",
    )


def describe_at(check: int, body: Body, grid: Grid, zones: Sequence[Zone], q: Floats) -> tuple[str, str]:
    """`describe`, with the one of the grid's `zones`, or the place, that is nearest at joints `q` (5,)."""
    (part, other), sides = CHECKS[check].tolist(), describe(check, body)
    if other != SCENE:
        return sides
    return sides[0], nearest_name(grid, zones, *base_axis(body, posture(body, *q.tolist()), part))


def lever_bounds(body: Body, telescope: float) -> Floats:
    """`Space.levers` for any posture with the telescope at most `telescope` metres out."""
    a1, _, a2, a3, d30 = body.geometry
    sleeve = math.hypot(d30, body.arm_offset)
    span = math.hypot(d30 + telescope, max(abs(a3), abs(body.arm_offset)))
    lean, lean_by_slew, lean_by_rotator = _lean_bounds(body.balance)
    levers = np.zeros((CHECK_COUNT, 5))
    for check, (part, other) in enumerate(CHECKS):
        from_elbow = {"boom": 0.0, "arm": sleeve}.get(PARTS[part], span)
        # How far a point of the load can be from the rotator's axis, and from either passive joint.
        turning = body.log_length / 2 + abs(body.log_shift) if part == LOG else 0.0
        drop = max(body.log_drop if part == LOG else body.grapple_bottom, body.link_length)
        hanging = math.hypot(drop, turning) + body.link_length * lean if part in (GRAPPLE, LOG) else 0.0
        slew = abs(a1) + a2 + from_elbow + turning + hanging * lean if other == SCENE else 0.0
        boom, arm = a2 + from_elbow, from_elbow
        if other not in (SCENE, COLUMN):
            # Seen from a link, the load only tilts about the tip as the joints before that link turn.
            boom, arm = hanging, span if PARTS[other] == "boom" else hanging
        levers[check] = (
            slew + hanging * lean_by_slew,
            boom,
            arm,
            PARTS[part] not in ("boom", "arm"),
            turning + hanging * lean_by_rotator,
        )
    return levers


def _lean_bounds(balance: Balance) -> tuple[float, float, float]:
    """Bounds on the sum of the sizes of `rest_swing`'s angles, and of their rates by slew and by rotator.

    The outward angle is gravity's in the boom's plane, less a pitch that balances the offset weight. The
    angle across is gravity's from the pitched link, less a roll that does the same.
    """
    sin, cos = math.hypot(*balance.down[:2]), -balance.down[2]
    offset, depth = abs(balance.offset), balance.link + balance.drop * cos
    pitch, roll = math.atan2(offset, depth), math.atan2(offset, balance.drop)
    along_link = cos * math.cos(pitch)
    pitch_by_slew = (sin / cos) ** 2 / 4
    pitch_by_rotator = offset / depth * (1 + offset / (4 * balance.drop))
    # What gravity's angle across gains for each unit that its part along the link loses.
    coupling = sin / along_link**2
    across_by_slew = sin / along_link + coupling * (sin * sin / (2 * cos) + math.sin(pitch) * pitch_by_slew)
    across_by_rotator = offset / balance.drop + coupling * math.sin(pitch) * pitch_by_rotator
    return (
        math.atan2(sin, cos) + pitch + math.atan2(sin, along_link) + roll,
        sin / cos + pitch_by_slew + across_by_slew,
        pitch_by_rotator + across_by_rotator,
    )


def allow_contact(space: Space) -> Space:
    """`space` with the grapple and the log, and nothing else, allowed to touch the scene."""
    required, floor = space.required.copy(), space.floor.copy()
    required[[GRAPPLE, LOG]] = floor[[GRAPPLE, LOG]] = -CLEAR
    return space._replace(required=required, floor=floor)


@leaf_kernel
def clearance(body: Body, grid: Grid, at: Posture, check: int, enough: float) -> float:
    """A lower bound on one check's clearance in metres, tight where it is below `enough`."""
    part, other = CHECKS[check, 0], CHECKS[check, 1]
    radius = body.radii[part]
    if radius == 0.0:
        return CLEAR
    if other != SCENE:
        return pair_clearance(body, at, part, other)
    a, b = base_axis(body, at, part)
    return segment_distance(grid, a, b, enough + radius) - radius


@kernel
def clearances(space: Space, positions: Floats) -> Floats:
    """Every check's clearance, shape (n, CHECK_COUNT), at joint positions (n, 5)."""
    result = np.empty((len(positions), CHECK_COUNT))
    for row in range(len(positions)):
        q = positions[row]
        at = posture(space.body, q[0], q[1], q[2], q[3], q[4])
        for check in range(CHECK_COUNT):
            result[row, check] = clearance(space.body, space.grid, at, check, space.required[check] + 0.05)
    return result


@kernel
def clear_postures(space: Space, positions: Floats, spare: float) -> NDArray[np.bool_]:
    """Which of the joint positions (n, 5) keep every clearance with `spare` metres over, shape (n,)."""
    clear = np.ones(len(positions), dtype=np.bool_)
    for row, q in enumerate(positions):
        at = posture(space.body, q[0], q[1], q[2], q[3], q[4])
        # The crane's own pairs are the cheapest, and they come last.
        for check in range(CHECK_COUNT - 1, -1, -1):
            needed = space.required[check] + spare
            clear[row] = clear[row] and clearance(space.body, space.grid, at, check, needed) >= needed
    return clear


@kernel
def least_clearance(space: Space, positions: Floats) -> float:
    """The least clearance from the scene at joint positions (n, 5), of the parts that may not touch it."""
    least = CLEAR
    for q in positions:
        at = posture(space.body, q[0], q[1], q[2], q[3], q[4])
        for check in range(COLUMN):
            if space.required[check] > -CLEAR:
                least = min(least, clearance(space.body, space.grid, at, check, least))
    return least


@leaf_kernel
def _cubic(cubics: Floats, segment: int, joint: int, tau: float) -> float:
    c0, c1, c2, c3 = (
        cubics[segment, 0, joint],
        cubics[segment, 1, joint],
        cubics[segment, 2, joint],
        cubics[segment, 3, joint],
    )
    return c0 + tau * (c1 + tau * (c2 + tau * c3))


@leaf_kernel
def _closing_speed(levers: Floats, check: int, cubics: Floats, segment: int, span: float) -> float:
    """A bound on how fast a check's clearance can shrink during one segment."""
    speed = 1e-12
    for joint in range(5):
        c1, c2, c3 = cubics[segment, 1, joint], cubics[segment, 2, joint], cubics[segment, 3, joint]
        # The velocity stays within the hull of its three Bézier points.
        fastest = max(abs(c1), abs(c1 + c2 * span), abs(c1 + span * (2.0 * c2 + 3.0 * c3 * span)))
        speed += levers[check, joint] * fastest
    return speed


@leaf_kernel
def first_breach(
    space: Space, times: Floats, cubics: Floats, spare: float, escaped_at: float
) -> tuple[int, float]:
    """Prove that a piecewise cubic keeps every clearance, by conservative advancement.

    From each sample it moves on only as far as the body needs to use up the clearance found there.

    Args:
        times: (n,) ends of the segments.
        cubics: (n - 1, 4, 5), as from `Trajectory.cubics`.
        spare: each sample must have this much more than is required, which bounds the step below.
        escaped_at: a check's floor applies until it first has this much more than is required.

    Returns:
        A check that fails and the time at which it does, or (-1, 0).
    """
    # The parts at the far end hit things most often.
    for step in range(CHECK_COUNT):
        check = (LOG - step) % CHECK_COUNT
        required, needed, credit = space.required[check], space.floor[check], 0.0
        for segment in range(len(cubics)):
            span, tau = times[segment + 1] - times[segment], 0.0
            speed = _closing_speed(space.levers, check, cubics, segment, span)
            while not credit >= speed * (span - tau):
                tau += credit / speed
                at = posture(
                    space.body,
                    _cubic(cubics, segment, 0, tau),
                    _cubic(cubics, segment, 1, tau),
                    _cubic(cubics, segment, 2, tau),
                    _cubic(cubics, segment, 3, tau),
                    _cubic(cubics, segment, 4, tau),
                )
                found = clearance(space.body, space.grid, at, check, required + 0.01)
                if found >= required + escaped_at:
                    needed = required
                credit = found - needed
                if not (credit >= spare and speed < np.inf):
                    return check, times[segment] + tau
            credit -= speed * (span - tau)
    return -1, 0.0
