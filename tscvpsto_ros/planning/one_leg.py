"""A move that is no more than its retreat or its approach, so that the load need not be clear anywhere."""

import math

import numpy as np

from tscvpsto_ros.crane.kinematics import tip_pose, wrap_angle
from tscvpsto_ros.planning.contact import vertical_leg
from tscvpsto_ros.planning.legs import Kind, Leg
from tscvpsto_ros.planning.request import Request

_IN_LINE = 0.06  # m or rad by which a crane that still rings may be off its leg
_SLANT = 0.35  # m aside for each metre up


def one_leg(request: Request, is_last_resort: bool) -> list[Leg]:
    """That leg, or none for any other move. It is not checked yet.

    As a last resort it may be shorter than was asked, and a lift may lean away from what stands beside it.
    """
    down, start = np.array(request.hang.down), tip_pose(request.crane.geometry, request.start)
    way, turn = (request.goal - start)[:3], wrap_angle(request.goal[3] - start[3])
    rise = -float(way[2] / down[2])
    drift, asked = (way + rise * down)[:2], request.retreat if rise > 0 else request.approach
    shortest = _IN_LINE if is_last_resort else max(asked - _IN_LINE, _IN_LINE)
    is_straight = math.hypot(*drift) < _IN_LINE + _SLANT * max(rise, 0.0) * is_last_resort
    has_other_part = (request.retreat and request.approach) or request.end is not None
    if has_other_part or not (
        is_straight and abs(turn) < _IN_LINE and shortest < abs(rise) < asked + _IN_LINE
    ):
        return []
    problem = request.problem(request.start, contact=True)
    return [
        Leg(Kind.LIFT if rise > 0 else Kind.DESCENT, problem, vertical_leg(problem, rise, (*drift, turn)))
    ]
