"""Jaws that open stand out further than the closed ones for which the move was planned."""

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import LOG
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.problem import problem_at
from tscvpsto_ros.world.field import DistanceField, empty_field


def check_opening(crane: Crane, field: DistanceField, joints: Floats, hang: Hang) -> None:
    """Raises `CraneError` if jaws that open at `joints` (5,) would reach into a keep-out zone."""
    if field.zones:
        zones, place = empty_field().keeping_out(field.zones), joints.clip(*crane.limits.position)
        problem = problem_at(crane.with_open_jaws(), zones, None, 0.0, place, False, Hang(hang.down))
        if problem.room[LOG] <= 0:
            cause = f"the jaws stay shut, as they would open into {problem.sides(LOG, place)[1]}"
            raise CraneError(ErrorCode.PATH_BLOCKED, cause)
