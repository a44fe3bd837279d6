"""Bringing a bunch that is not to be carried down again, as near to a place as the map allows."""

import math
from dataclasses import replace

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.goals import Aim
from tscvpsto_ros.loading.mover import Mover
from tscvpsto_ros.loading.pile.bunch import Bunch
from tscvpsto_ros.loading.pile.moves import LIFT, REFUSALS, SNAGS, STEP, Moves
from tscvpsto_ros.loading.rig import Outcome

# All assumed.
_MOST_SHORT = 0.5  # m of that place, at which a bunch that sticks out far may be let go
_CLEARING_TIME, _PAUSE = 15.0, 0.5  # s in which the map forgets wood that has moved, and between two tries
_MOST_MOVES = 5


def bring_down(mover: Mover, moves: Moves, pose: Floats, seen: Bunch | None) -> None:
    """To the tip's `pose` (4,). Raises `CraneError` if the bunch that was `seen` does not come down."""
    if seen and seen.sticks_out(mover.crane.grapple) and math.dist(mover.tip[:2], pose[:2]) > 2 * LIFT:
        why = f"a log has slipped, and sticks out {seen.radius:.1f} m from the jaws. No plan keeps that clear"
        raise CraneError(ErrorCode.LOAD_LOST, f"{why}, so they keep hold")
    made, waited = 0, 0.0
    while cause := _come_nearer(mover, moves, moves.to(pose)):
        # Only near that place is a collision likely to be with its wood.
        harmless = REFUSALS + SNAGS * (math.dist(mover.tip[:2], pose[:2]) < 2 * LIFT)
        made, pause = made + bool(cause.duration), _PAUSE * (not cause.duration)
        if cause.code not in harmless or made > _MOST_MOVES or (waited := waited + pause) > _CLEARING_TIME:
            raise CraneError(cause.code, f"the bunch cannot be put back: {cause.message}")
        mover.wait(pause)
    moves.note_down()


def _come_nearer(mover: Mover, moves: Moves, home: Aim) -> Outcome | None:
    """One move, and why the bunch is still on its way after that. None once it is down."""
    if math.dist(mover.tip[:2], home.target[:2]) > LIFT:
        return _unless_refused(moves.make(replace(home, press=-LIFT, approach=LIFT, presses=False)))
    # The map may still show the bunch where it lay, so this goes down by stages.
    for drop in np.arange(max(mover.height_above(home), 2 * STEP), STEP, -STEP).tolist():
        outcome = mover.rig.pursue((aim := moves.lower(drop)).goal, mover.check)
        if outcome.duration or outcome.code not in REFUSALS:
            break
    is_borne = not outcome.code and mover.height_above(aim) > 2 * STEP
    is_near = mover.height_above(home) < _MOST_SHORT and outcome.code in (ErrorCode.OK, *REFUSALS, *SNAGS)
    return None if is_borne or is_near else _unless_refused(outcome)


def _unless_refused(outcome: Outcome) -> Outcome:
    return (
        outcome if outcome.code else outcome._replace(code=ErrorCode.TIMEOUT, message="it does not come down")
    )
