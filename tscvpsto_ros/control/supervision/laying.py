"""How far a load that is being set down is from its rest. A leaning log may also turn as it is laid."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.crane.body import Log

_LEAST_LAYING = math.radians(1.0)


def lean_of(state: State) -> float:
    """The load's angle from where it may be without swinging or being pushed over, in radians.

    A log that leans touches with its low end first, and then turns until it lies flat.
    """
    angles, along, (least, most) = state.swing - state.rest(state.plumb), _along(state), _laying_turns(state)
    return math.hypot(*angles - along * min(max(float(along @ angles), least), most))


def pitch_of(state: State) -> float:
    """The part of the load's angle from rest that raises one end of a log, in radians."""
    return abs(float(_along(state) @ (state.swing - state.rest(state.plumb))))


def laying_height(state: State, log: Log | None) -> float:
    """Metres by which a log's low end is below its middle, measured from the base's plane."""
    return abs(float(_along(state) @ state.swing)) * log.length / 2 if log else 0.0


def is_laying(state: State) -> bool:
    """Whether the load is a leaning log, which drags its low end."""
    return any(_laying_turns(state))


def _along(state: State) -> Floats:
    """The direction (2,) of the swing that pitches a log."""
    return np.array([math.cos(state.positions[4]), -math.sin(state.positions[4])])


def _laying_turns(state: State) -> tuple[float, float]:
    """The angles, from rest and along the log, through which that may turn as it is laid down."""
    if not state.model.pendulum.log_inertia:
        return 0.0, 0.0
    # What it lands on may be level, or parallel to the base.
    along, rest, level = _along(state), state.rest(state.plumb), state.rest(state.plumb._replace(offset=0.0))
    turns = (0.0, float(along @ (level - rest)), float(along @ -rest))
    return (min(turns), max(turns)) if max(turns) - min(turns) > _LEAST_LAYING else (0.0, 0.0)
