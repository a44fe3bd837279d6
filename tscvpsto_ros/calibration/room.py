"""The room that the crane's limits and parts leave for a joint's calibration, and for its two postures."""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import ARM, JOINTS, TELESCOPE, UNITS, tip_pose
from tscvpsto_ros.crane.locked import is_locked
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import inertias
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.world.collision import CHECK_COUNT, Space, clearances, describe
from tscvpsto_ros.world.field import empty_field

# In metres at the tip, or radians of the rotator.
REACH = 1.0  # that a joint may go either way from where it starts
SHIFT = 0.7  # either way, to the two postures
_WAY = REACH + 0.2  # until it has been stopped at `REACH`
_LEAST_WAY = 0.2
_FURTHEST = 2.0  # by both joints together; the operator has cleared 2.5 m
_SWING_ROOM = 0.3  # between the crane's parts
_LEAST_CONTRAST = 1.15  # of the joint's inertia in the two postures


class Room(NamedTuple):
    # (5,) m for each unit of a joint. One with little room counts as longer, so all its moves are smaller.
    levers: Floats
    shifter: int | None  # the joint that changes the posture, if there is room for that


def shifter_of(crane: Crane, joint: int) -> int | None:
    """The joint that changes the inertia of `joint`. The telescope's and the rotator's hardly change."""
    shifter = ARM if is_locked(crane) else TELESCOPE
    return shifter if joint < shifter else None


def check_room(crane: Crane, positions: Floats, joint: int) -> Room:
    """Raises `CraneError` with what to change, unless `joint` can move about `positions` (5,)."""
    name, unit, (lower, upper) = JOINTS[joint], UNITS[joint], crane.limits.position
    levers, free = (
        levers_at(crane.geometry, positions.copy()),
        np.minimum(positions - lower, upper - positions),
    )
    span = upper[joint] - lower[joint]
    needed = float(np.clip(span / 4, _LEAST_WAY / levers[joint], _WAY / levers[joint]))
    if free[joint] < needed:
        advice = f"put it between {lower[joint] + needed:.2f} and {upper[joint] - needed:.2f} {unit}"
        if span < 2 * needed:
            advice = "its range is too short for that"
        cause = (
            f"the {name} joint is at {positions[joint]:.2f} {unit}, and needs {needed:.2f} {unit} either way"
        )
        raise CraneError(ErrorCode.START_OUT_OF_LIMITS, f"{cause}; {advice}")
    ways, axes = np.minimum(_WAY / levers, free), np.eye(5)
    gaps = _gaps(crane, _sweep(positions, ways * axes[joint]))
    if gaps.min() < _SWING_ROOM:
        part, other = describe(int(gaps.argmin()), crane.body)
        cause = f"moving the {name} joint could bring {part} within {_SWING_ROOM:g} m of {other}"
        raise CraneError(ErrorCode.START_IN_COLLISION, f"{cause}; reach further out")
    levers[joint] = _WAY / ways[joint]
    if (shifter := shifter_of(crane, joint)) is not None:
        for share in np.linspace(1.0, 0.3, 8):
            if room := _with_shift(crane, positions, joint, levers, share * ways * axes[shifter]):
                return room
    return Room(levers, None)


def _with_shift(crane: Crane, positions: Floats, joint: int, levers: Floats, shift: Floats) -> Room | None:
    """The room if one more joint may go `shift` (5,) either way; None if that is unsafe or tells nothing."""
    if shift @ levers < _LEAST_WAY:
        return None
    shifter, levers, ends = int(shift.argmax()), levers.copy(), np.array([shift, -shift])
    levers[shifter] = _WAY / shift[shifter]
    levers[joint] = max(levers[joint], *(levers_at(crane.geometry, positions + end)[joint] for end in ends))
    postures = _sweep(_sweep(positions, shift), _WAY / levers * np.eye(5)[joint])
    moved = tip_pose(crane.geometry, postures)[:, :3] - tip_pose(crane.geometry, positions)[:3]
    if np.linalg.norm(moved, axis=1).max() > _FURTHEST or _gaps(crane, postures).min() < _SWING_ROOM:
        return None
    least, most = sorted(inertias(crane, positions + SHIFT / _WAY * end)[joint] for end in ends)
    return Room(levers, shifter) if most >= _LEAST_CONTRAST * least else None


def _sweep(postures: Floats, way: Floats) -> Floats:
    """All (n, 5) that lie within `way` (5,) of `postures` (..., 5)."""
    return np.asarray(postures[..., None, :] + np.linspace(-way, way, 25)).reshape(-1, 5)


def _gaps(crane: Crane, postures: Floats) -> Floats:
    """The least clearance of each pair of the crane's parts, in metres."""
    required = np.full(CHECK_COUNT, _SWING_ROOM)
    space = Space(crane.body, empty_field().grid, np.zeros((CHECK_COUNT, 5)), required, required)
    return np.asarray(clearances(space, postures).min(axis=0))
