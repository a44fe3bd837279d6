"""Where a reference is blocked in the present map, and how much clearance it has until there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.control.mpc.reference import FULL_CLEARANCE, Reference, sample_at
from tscvpsto_ros.crane.body import posture
from tscvpsto_ros.model.swinging_body import PROBE_CHECKS, PROBES, World, gap, may_touch
from tscvpsto_ros.world.collision import describe_at
from tscvpsto_ros.world.field import zones_alone
from tscvpsto_ros.world.zones import Zone

LEAST_CLEARANCE = 0.03  # m: a path that passes closer is blocked
_LAG = 1.7  # times the missing clearance, by which less is asked of a part that is led out
_STAND_OFF = 0.5  # m that the crane stays back from where a blocked path would touch


class Blockage(NamedTuple):
    stop: float  # s of the reference's time at which to wait
    cause: str


def worlds_of(world: World, reference: Reference) -> list[tuple[World, bool]]:
    """What the gaps are held against, each with `in_contact` as for `is_watched`."""
    if len(world.grid.zones) and reference.touching.any():
        return [(world, False), (world._replace(grid=zones_alone(world.grid)), True)]
    return [(world, False)]


@leaf_kernel
def is_watched(reference: Reference, index: int, probe: int, in_contact: bool) -> bool:
    """A part that may touch the scene is held against the zones alone, and any other against all."""
    return bool((reference.touching[index] and may_touch(probe)) == in_contact)


def check_path(
    reference: Reference, world: World, zones: Sequence[Zone], progress: float, levers: Floats
) -> Blockage | None:
    """Fill in `reference.clearance` from `progress` on, and say where the path is blocked, if it is.

    `zones` are those of the world's grid. `levers` (5,) are metres at the tip for a unit of each joint.
    """
    first = sample_at(reference, progress)
    found = [(*_check_path(reference, *each, first), each[0]) for each in worlds_of(world, reference)]
    index, probe, least, world = min(found, key=lambda each: each[0])
    if index == len(reference.positions):
        return None
    way = np.cumsum(np.linalg.norm(reference.velocities[: index + 1] * levers, axis=1)) * reference.step
    part, other = describe_at(PROBE_CHECKS[probe], world.body, world.grid, zones, reference.positions[index])
    how = "hit" if least <= 0 else f"pass {least:.3f} m from"
    cause = f"{part} would {how} {other}, {index * reference.step:.2f} s into the trajectory"
    return Blockage(float(np.searchsorted(way, way[-1] - _STAND_OFF)) * reference.step, cause)


@kernel
def _check_path(reference: Reference, world: World, in_contact: bool, first: int) -> tuple[int, int, float]:
    """The first blocked sample or their number, its probe, and that probe's least gap from there on."""
    needed, count = np.full(PROBES, math.nan), len(reference.positions)
    blocked, culprit, least, most = count, 0, math.inf, np.full(PROBES, FULL_CLEARANCE)
    for index in range(first, count):
        q = reference.positions[index]
        at = posture(world.body, q[0], q[1], q[2], q[3], q[4])
        for probe in range(PROBES):
            if not is_watched(reference, index, probe, in_contact):
                needed[probe] = math.nan
                continue
            clearance = gap(world, at, probe, FULL_CLEARANCE)
            # A part that starts too near may move away, but not nearer.
            if math.isnan(needed[probe]):
                needed[probe] = (clearance if reference.may_leave else max(clearance, 0.0)) - 0.01
                # A load lags behind the tip, and to clear it on time the tip would have to leap.
                most[probe] -= reference.may_leave * _LAG * max(FULL_CLEARANCE - clearance, 0.0)
            needed[probe] = min(max(needed[probe], clearance - 0.02), LEAST_CLEARANCE)
            if clearance < needed[probe] and blocked == count:
                blocked, culprit = index, probe
            if blocked < count and probe == culprit:
                least = min(least, clearance)
            reference.clearance[index, probe] = (
                min(clearance, most[probe]) if clearance >= needed[probe] else FULL_CLEARANCE
            )
    return blocked, culprit, least
