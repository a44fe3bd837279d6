"""Whether the map has the load on something, or the crane inside it, where its slopes show no way out."""

from collections.abc import Sequence

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.crane.body import GRAPPLE, LOG, posture
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.swinging_body import (
    POSE,
    PROBE_CHECKS,
    PROBES,
    WORLD_PROBES,
    World,
    gap,
    may_touch,
    place,
)
from tscvpsto_ros.world.collision import describe_at
from tscvpsto_ros.world.zones import Zone

_DEPTH = 0.06  # m, beyond the field's own error
_NEAR, _RUBBING = 0.02, 0.08  # m


def intrusion(world: World, zones: Sequence[Zone], state: State, touching: bool) -> CraneError | None:
    """Names a part that is inside. With `touching`, grapple and log may be."""
    probe = _inside(world, _pose(state), touching)
    if probe < 0:
        return None
    part, other = describe_at(PROBE_CHECKS[probe], world.body, world.grid, zones, state.positions)
    return CraneError(ErrorCode.PATH_BLOCKED, f"the map has {part} inside {other}")


def is_load_near(world: World, state: State) -> bool:
    """Whether, by the map, the grapple or its log may be resting on something."""
    return _load_gap(world, _pose(state), GRAPPLE) < _NEAR


def is_sliding(world: World, state: State) -> bool:
    """Whether, by the map, the log may be rubbing along something."""
    return not world.body.is_across and _load_gap(world, _pose(state), LOG) + world.error < _RUBBING


@kernel
def room_of_load(world: World, q: Floats, touching: bool, enough: float) -> float:
    """Metres, up to `enough`, from the load at rest at joints `q` (5,) to whatever it may not touch."""
    at = posture(world.body, q[0], q[1], q[2], q[3], q[4])
    for probe in range(GRAPPLE, PROBES):
        if not (touching and may_touch(probe)):
            enough = min(enough, gap(world, at, probe, enough))
    return enough


def _pose(state: State) -> Floats:
    return state.mean[:POSE].copy()


@kernel
def _load_gap(world: World, pose: Floats, first: int) -> float:
    at = place(world, pose)
    return min([gap(world, at, probe, _RUBBING) for probe in range(first, WORLD_PROBES)])


@kernel
def _inside(world: World, pose: Floats, touching: bool) -> int:
    at = place(world, pose)
    for probe in range(WORLD_PROBES):
        if not (touching and may_touch(probe)) and gap(world, at, probe, 0.0) + world.error < -_DEPTH:
            return probe
    return -1
