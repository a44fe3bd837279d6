"""Refuses a list of logs, before anything moves, if one of its places is impossible."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.loading.goals import aim_at
from tscvpsto_ros.loading.rig import Check, Job
from tscvpsto_ros.planning.problem import problem_at
from tscvpsto_ros.planning.request import check_approach
from tscvpsto_ros.world.field import DistanceField, empty_field


def vet(
    crane: Crane,
    field: DistanceField,
    joints: Floats,
    hang: Hang,
    jobs: list[Job],
    is_holding: bool,
    check: Check,
) -> None:
    """Raises `CraneError` for a place that is out of reach, past the load chart, or inside something.

    Whether a path leads there shows only when its turn comes. With `is_holding` the first log is in the jaws.
    """
    sources, lengths = np.array([job.source[:3] for job in jobs]), np.array([job.log.length for job in jobs])
    for index, job in enumerate(jobs):
        for name, place in (("source", job.source), ("destination", job.destination))[
            is_holding and not index :
        ]:
            check()
            # The map still has the logs that will have gone by then, and this one too.
            gone = slice(index + (name == "destination"))
            is_stale = (
                np.linalg.norm(sources[gone] - place[:3], axis=1) < (lengths[gone] + job.log.length) / 2
            ).any()
            try:
                _vet_place(
                    crane,
                    empty_field() if is_stale else field,
                    joints,
                    hang,
                    place,
                    job.log,
                    name == "destination",
                )
            except CraneError as error:
                raise CraneError(error.code, f"log {index + 1}, its {name}: {error}") from None


def _vet_place(
    crane: Crane, field: DistanceField, joints: Floats, hang: Hang, place: Floats, log: Log, is_held: bool
) -> None:
    aim = aim_at(crane, joints, hang, place, log, is_held)
    problem = problem_at(
        crane.with_open_jaws(), field, log if is_held else None, 0.0, joints, True, Hang(hang.down)
    )
    try:
        check_approach(problem, aim.target, aim.approach)
    except CraneError:
        check_approach(problem, aim.target + (0.0, 0.0, 0.0, math.pi), aim.approach)
