"""The phases of a move, and which may follow which. docs/control.md draws this table."""

from enum import Enum


class Phase(Enum):
    WAITING = "waiting"  # for its start time, for the move before it to end, or for the jaws
    MOVING = "moving"
    PAUSED = "paused"  # on its path with the valves blocked, while the speed scale is 0
    SETTLING = "settling"  # at the trajectory's end, damping the sway
    LANDING = "landing"  # the load has touched down early, and the joints give back what they pressed on it
    PRESSING = "pressing"  # the load goes the rest of its way by oil alone, and wood may bear it meanwhile
    CHECKING = "checking"  # with the valves blocked, where a reading that drifts gives itself away
    BRAKING = "braking"  # along the path, for good, and damping the sway
    STOPPING = "stopping"  # ramping the commands down without the MPC
    DONE = "done"


# The MPC gives the commands in these. In the others they are zero, or on their way there.
STEERED = frozenset({Phase.MOVING, Phase.SETTLING, Phase.BRAKING})

# Any move ends at once when the valves are blocked under it.
_ENDINGS = {Phase.BRAKING, Phase.STOPPING, Phase.DONE}
TRANSITIONS = {
    Phase.WAITING: {Phase.MOVING, Phase.DONE},
    Phase.MOVING: {Phase.PAUSED, Phase.SETTLING, Phase.LANDING, Phase.PRESSING, *_ENDINGS},
    Phase.PAUSED: {Phase.MOVING, *_ENDINGS},
    Phase.LANDING: {Phase.CHECKING, *_ENDINGS},
    Phase.PRESSING: {Phase.CHECKING, Phase.STOPPING, Phase.DONE},
    Phase.SETTLING: {Phase.LANDING, Phase.PRESSING, Phase.CHECKING, *_ENDINGS},
    Phase.CHECKING: {Phase.SETTLING, *_ENDINGS},
    Phase.BRAKING: {Phase.STOPPING, Phase.DONE},
    Phase.STOPPING: {Phase.DONE},
    Phase.DONE: set(),
}
