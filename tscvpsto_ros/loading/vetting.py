"""Refuses a list of logs, before anything moves, if one of its places is impossible."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.loading.goals import Aim, aim_at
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
                is_held = name == "destination"
                aim = aim_at(crane, joints, hang, place, job.log, is_held)
                vet_aim(
                    crane,
                    empty_field().keeping_out(field.zones) if is_stale else field,
                    joints,
                    hang,
                    aim,
                    job.log if is_held else None,
                )
            except CraneError as error:
                raise CraneError(error.code, f"log {index + 1}, its {name}: {error}") from None


def vet_aim(
    crane: Crane, field: DistanceField, joints: Floats, hang: Hang, aim: Aim, log: Log | None
) -> None:
    """The same for one place, with `log` in the jaws."""
    problem = problem_at(crane.with_open_jaws(), field, log, 0.0, joints, True, Hang(hang.down))
    goal = aim.goal
    try:
        check_approach(problem, goal.target, goal.approach)
    except CraneError:
        check_approach(problem, goal.target + (0.0, 0.0, 0.0, math.pi), goal.approach)
