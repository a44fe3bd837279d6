"""What is assumed of a swing that no sensor measures. docs/own-crane.md has the method."""

import math

from tscvpsto_ros.crane.body import GRAPPLE, LOG, Body

# In radians. A model's error grows with the swing that it has to foretell, so that is kept small.
MOST_PLANNED_SWAY = math.radians(7.0)
UNSEEN_SWAY = math.radians(6.0)  # by which the load may be off its model
LEAST_ROOM = 0.5  # of `unseen_reach`: what is kept in addition where all of it does not fit


def unseen_reach(body: Body) -> float:
    """Metres by which `UNSEEN_SWAY` moves the point of the load's axes that is furthest from the tip."""
    return math.sin(UNSEEN_SWAY) * max(body.grapple_bottom, math.hypot(body.log_drop, body.log_length / 2))


def with_wider_load(body: Body, room: float) -> Body:
    """`body` with its grapple and any log thicker by `room` metres all round."""
    radii = (r + room if part in (GRAPPLE, LOG) and r else r for part, r in enumerate(body.radii))
    return body._replace(radii=tuple(radii))
