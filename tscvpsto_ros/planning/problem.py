"""One leg of a request: where it starts, and the limits and clearances that it must keep."""

from dataclasses import dataclass, replace

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang, hanging_body
from tscvpsto_ros.crane.kinematics import JOINTS, TELESCOPE, UNITS
from tscvpsto_ros.crane.model import Crane, Limits
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.chart import Chart, chart_of
from tscvpsto_ros.world.collision import (
    CHECKS,
    SCENE,
    Space,
    allow_contact,
    clearances,
    describe_at,
    lever_bounds,
)
from tscvpsto_ros.world.field import DistanceField, zones_alone
from tscvpsto_ros.world.zones import Zone

# A start may be this far outside a joint's range, in rad or m: sensors are noisy and end stops yield.
START_TOLERANCE = 0.02
# Clearances are lower bounds that waver by a few millimetres along a path. So a goal needs this much
# more than the margin, and a way out of the margin may measure this much less than its start.
WAVER = 0.004


@dataclass(frozen=True, eq=False)
class Problem:
    """`limits` are the crane's, widened to hold a `start` (5,) that is just outside them."""

    crane: Crane
    limits: Limits
    space: Space
    start: Floats
    room: Floats  # (CHECK_COUNT,) the clearances at the start
    field_error: float
    chart: Chart
    zones: tuple[Zone, ...]
    # Where the load may touch the scene, the same leg among the zones alone, which it may not touch.
    among_zones: "Problem | None" = None
    end: Floats | None = None  # (5,) the posture at the goal, where that is not free

    def sides(self, check: int, positions: Floats) -> tuple[str, str]:
        """The part of a check, and what it is nearest to at joint positions (5,), in words."""
        return describe_at(check, self.space.body, self.space.grid, self.zones, positions)


def pose_problem(
    crane: Crane,
    field: DistanceField,
    log: Log | None,
    margin: float,
    start: Floats,
    contact: bool = False,
    hang: Hang | None = None,
) -> Problem:
    """Set up a leg from `start`, or refuse that start. With `contact`, the load may touch the scene.

    Without `hang`, the log is gripped at its middle and hangs along the field's gravity.
    """
    problem = problem_at(crane, field, log, margin, start, contact, hang)
    for each in filter(None, (problem.among_zones, problem)):
        touching = np.where(each.space.required >= 0, each.room, np.inf)
        if touching.min() <= WAVER:
            part, other = each.sides(int(touching.argmin()), start)
            cause = f"at the start {part} touches {other} (clearance {touching.min():.3f} m)"
            raise CraneError(ErrorCode.START_IN_COLLISION, cause)
    return problem


def problem_at(
    crane: Crane,
    field: DistanceField,
    log: Log | None,
    margin: float,
    start: Floats,
    contact: bool,
    hang: Hang | None,
) -> Problem:
    """`pose_problem`, whatever the crane touches at `start`."""
    lower, upper = crane.limits.position
    for joint, value in enumerate(start):
        limit = float(np.clip(value, lower[joint], upper[joint]))
        if abs(value - limit) > START_TOLERANCE:
            side, unit = "lower" if value < limit else "upper", UNITS[joint]
            cause = f"{JOINTS[joint]} is at {value:g} {unit}, past its {side} limit of {limit:g} {unit}"
            raise CraneError(ErrorCode.START_OUT_OF_LIMITS, cause)
    limits = crane.limits._replace(position=np.array([np.minimum(lower, start), np.maximum(upper, start)]))

    hang = hang or Hang(field.gravity or LEVEL)
    body = hanging_body(crane, log, hang)
    required = margin + np.where(CHECKS[:, 1] == SCENE, field.error, 0.0)
    space = Space(body, field.grid, lever_bounds(body, limits.position[1, TELESCOPE]), required, required)
    chart = chart_of(crane, log, hang)

    def within(space: Space) -> Problem:
        found = clearances(space, start[None])[0]
        space = space._replace(floor=np.minimum(space.required, found - WAVER))
        return Problem(crane, limits, space, start, found, field.error, chart, field.zones)

    if not contact:
        return within(space)
    among_zones = within(space._replace(grid=zones_alone(field.grid))) if field.zones else None
    return replace(within(allow_contact(space)), among_zones=among_zones)
