"""Where the demo's logs lie and where they go, found from the scene's free space."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.demo.loading_cycle import CONTACT_DISTANCE, LogPose
from tscvpsto_ros.demo.stacking import pyramid, thickest_that_fits
from tscvpsto_ros.errors import CraneError, InputError
from tscvpsto_ros.loading.lying_logs import RELEASE_HEIGHT, axis_gap, ends_of
from tscvpsto_ros.planning.parking import parked_posture
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.world.field import DistanceField, segment_distance
from tscvpsto_ros.world.rasterize import scene_field
from tscvpsto_ros.world.scene import Box, Scene

VOXEL_SIZE = 0.15
MAX_LOGS = 21
_MOST_SINGLE_LOGS = 3
_ROOM = 0.8  # m of free space around a log on the ground
_BUNK_ROOM = 0.3  # m between a stack and the posts beside it
# From one log's axis to the next in a layer, in diameters. A stack leaves room for the crane's errors.
_PILE_PITCH, _STACK_PITCH = 1.05, 1.2
_MAX_TRIES = 60
_CROOKED = (0.07, -0.05, 0.06)  # of a log's length


class Job(NamedTuple):
    source: LogPose
    destination: LogPose


class Layout(NamedTuple):
    start: Floats  # (5,)
    log: Log
    jobs: list[Job]


def lay_out(scene: Scene, crane: Crane, count: int) -> Layout:
    """Logs on the ground, and places for them on the box named `bed`, or on the ground if there is none.

    Up to three lie singly and go side by side. More lie in a pile, and are stacked in layers.
    """
    if scene.ground_z is None:
        raise InputError("the demo lays its logs on the ground, so the scene needs a ground_z")
    bed = next((box for box in scene.boxes if box.name == "bed"), None)
    geometry = crane.geometry
    reach = geometry.boom_length + geometry.arm_length + float(crane.limits.position[1, 3])
    # In proportion to the crane.
    log = Log(round(0.34 * reach, 1), round(0.03 * reach, 2))
    field = scene_field(scene, crane, VOXEL_SIZE)
    planner, start = Planner(crane), parked_posture(crane, field)
    # The middle of the load, as seen from the column.
    bearing = math.atan2(bed.center[1], bed.center[0]) if bed else math.pi
    obstacles = scene_field(dataclasses.replace(scene, ground_z=None), crane, VOXEL_SIZE)
    if count > _MOST_SINGLE_LOGS:
        if bed:
            log = _log_for_bunk(scene, crane, bed, log, count)
        spots = list(_ground_spots(obstacles, log, scene.ground_z, reach, bearing, _span(log, count)))
        return Layout(start, log, _pile_jobs(planner, field, start, log, count, spots, bed))
    spots = list(_ground_spots(obstacles, log, scene.ground_z, reach, bearing, log.diameter))
    places = _bed_places(bed, log, count) if bed else _apart(spots[::-1], [], log, count)
    jobs: list[Job] = []
    cause = "no spot on the ground has room for a log"
    for _ in range(_MAX_TRIES):
        found = _apart(spots, [*places, *(job.source for job in jobs)], log, 1)
        if len(jobs) == count or len(places) < count or not found:
            break
        job = Job(found[0], places[len(jobs)])
        spots.remove(job.source)
        try:
            _try_moves(planner, field, start, log, job)
            jobs.append(job)
        except CraneError as error:
            cause = error.message
    if len(jobs) < count:
        raise InputError(f"the scene has room to load {len(jobs)} of {count} logs: {cause}")
    return Layout(start, log, jobs)


def lying_logs(layout: Layout, is_crooked: bool) -> list[float]:
    """The simulator's `logs`. Crooked ones lie some way along from where they are fetched."""
    values: list[float] = []
    for job, share in zip(layout.jobs, itertools.cycle(_CROOKED)):
        x, y, z, yaw = job.source
        shift = share * layout.log.length * is_crooked
        values += [
            x + shift * math.cos(yaw),
            y + shift * math.sin(yaw),
            z,
            yaw,
            layout.log.length,
            layout.log.diameter,
        ]
    return values


def _log_for_bunk(scene: Scene, crane: Crane, bed: Box, log: Log, count: int) -> Log:
    """`log`, or a thinner one where the lowest layer would not fit between the posts."""
    others = dataclasses.replace(scene, ground_z=None, boxes=tuple(b for b in scene.boxes if b is not bed))
    grid, middle = scene_field(others, crane, VOXEL_SIZE).grid, _bed_places(bed, log, 1)[0]
    across = np.array([-math.sin(middle.yaw), math.cos(middle.yaw), 0.0])

    def has_room(aside: float) -> bool:
        a, b = ends_of(middle, log) + aside * across
        return bool(segment_distance(grid, tuple(a), tuple(b), 2.0) >= _BUNK_ROOM)

    halves = np.arange(0.0, bed.half_size[:2].min(), 0.01).tolist()
    width = 2 * max(itertools.takewhile(lambda half: has_room(half) and has_room(-half), halves), default=0)
    diameter = round(min(thickest_that_fits(width, count, _STACK_PITCH), log.diameter), 2)
    if diameter < log.diameter / 2:
        raise InputError(f"the bed is too narrow for a stack of {count} logs")
    return Log(log.length, diameter)


def _span(log: Log, count: int) -> float:
    """The width of a stack in metres."""
    return log.diameter / thickest_that_fits(1.0, count, _STACK_PITCH)


def _pile_jobs(
    planner: Planner,
    field: DistanceField,
    start: Floats,
    log: Log,
    count: int,
    spots: list[LogPose],
    bed: Box | None,
) -> list[Job]:
    """From the top of a pile on the first spot that serves, to the bottom of a stack."""
    cause = "no spot on the ground has room for a pile"
    if spots or bed:
        base = _bed_places(bed, log, 1)[0] if bed else spots[-1]._replace(z=spots[-1].z + RELEASE_HEIGHT)
        places = pyramid(base, log.diameter, _STACK_PITCH, count)
        apart = (spot for spot in spots if axis_gap(spot, base, log) >= _ROOM + _span(log, count))
        for spot in itertools.islice(apart, _MAX_TRIES):
            jobs = list(map(Job, pyramid(spot, log.diameter, _PILE_PITCH, count)[::-1], places))
            try:
                for job in (jobs[0], jobs[-1]):
                    _try_moves(planner, field, start, log, job)
                return jobs
            except CraneError as error:
                cause = error.message
    raise InputError(f"the scene has no room to load a pile of {count} logs: {cause}")


def _ground_spots(
    obstacles: DistanceField, log: Log, ground_z: float, reach: float, bearing: float, width: float
) -> Iterator[LogPose]:
    """Spots with room around them, first those about a quarter turn from the load, and to one side."""
    turns = sorted(
        np.radians(np.arange(-165, 166, 15)), key=lambda turn: abs(abs(turn) - math.pi / 2) + (turn > 0)
    )
    for turn, share, slant in itertools.product(turns, (0.42, 0.55, 0.68), (0.3, -0.5, 1.4)):
        angle, radius = bearing + float(turn), share * reach
        x, y, z = radius * math.cos(angle), radius * math.sin(angle), ground_z + log.diameter / 2
        spot = LogPose(x, y, z, math.remainder(angle + math.pi / 2 + slant, math.pi))
        a, b = ends_of(spot, log)
        if segment_distance(obstacles.grid, tuple(a), tuple(b), _ROOM + width) >= _ROOM + width / 2:
            yield spot


def _bed_places(bed: Box, log: Log, count: int) -> list[LogPose]:
    """Side by side along the bed, towards its far end, with what room it has for the jaws between them."""
    lengthwise = int(bed.half_size[1] > bed.half_size[0])
    yaw = bed.yaw + lengthwise * math.pi / 2
    along, across = np.array([math.cos(yaw), math.sin(yaw)]), np.array([-math.sin(yaw), math.cos(yaw)])
    spare = max(bed.half_size[lengthwise] - log.length / 2, 0.0)
    middle = bed.center[:2] + along * math.copysign(0.4 * spare, along @ bed.center[:2])
    z = float(bed.center[2] + bed.half_size[2]) + log.diameter / 2 + RELEASE_HEIGHT
    room = 2 * (bed.half_size[1 - lengthwise] - _BUNK_ROOM - log.diameter / 2) / max(count - 1, 1)
    offsets = (np.arange(count) - (count - 1) / 2) * np.clip(room, 1.3 * log.diameter, 2.3 * log.diameter)
    return [LogPose(x, y, z, yaw) for x, y in (middle + offsets[:, None] * across).tolist()]


def _apart(spots: list[LogPose], taken: list[LogPose], log: Log, count: int) -> list[LogPose]:
    """The first `count` spots that keep clear of those taken, and of each other."""
    chosen: list[LogPose] = []
    for spot in spots:
        gaps = (axis_gap(spot, other, log) for other in (*taken, *chosen))
        if len(chosen) < count and all(gap >= _ROOM + log.diameter for gap in gaps):
            chosen.append(spot)
    return chosen


def _try_moves(planner: Planner, field: DistanceField, start: Floats, log: Log, job: Job) -> None:
    raised = -planner.crane.body.log_drop * np.append(planner.hang_in(field).down, 0.0)
    fetch = planner.plan(start, job.source + raised, field, approach=CONTACT_DISTANCE)
    at_log = fetch.trajectory.positions[-1]
    planner.plan(
        at_log, job.destination + raised, field, log, approach=CONTACT_DISTANCE, retreat=CONTACT_DISTANCE
    )
