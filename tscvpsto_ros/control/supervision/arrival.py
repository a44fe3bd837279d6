"""Whether the crane rests where it should, with its load still."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.faults.monitor import mismatch
from tscvpsto_ros.control.mpc.reference import sample_at
from tscvpsto_ros.control.supervision.laying import lean_of
from tscvpsto_ros.control.supervision.move import Move
from tscvpsto_ros.crane.kinematics import JOINTS, TELESCOPE
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import ROTATOR_LEVER, tip_jacobian
from tscvpsto_ros.model.state import ALPHA, STIFFNESS, VELOCITY


class Unrest(NamedTuple):
    """How far the crane is from resting at a place, at most, as it rings on with blocked valves."""

    tip: float  # m
    turn: float  # m at the end of the rotator's lever
    speed: float  # m/s at the tip, as commanded
    sway: float  # rad: from where the load would hang
    lean: float = 0.0  # rad: the same, with what wind or a contact adds

    def is_within(self, bounds: "Unrest") -> bool:
        return all(value < bound for value, bound in zip(self, bounds, strict=True))


# Arrival promises 5 cm and 2°. The tracker aims inside that, less so the longer it has tried.
ARRIVED = Unrest(0.045, 0.045, 0.16, math.radians(1.8), math.radians(1.8))
_FIRST_AIM = Unrest(0.035, 0.025, 0.1, math.radians(1.5), math.pi)
_LAST_AIM = Unrest(0.04, 0.035, 0.1, math.radians(1.6), math.pi)
_RELAXING_TIME = 3.0  # s from the one to the other
UNSETTLED = "not settled in time"
CALM_TIME = 0.15  # s for which rest must hold

_LEAN = math.radians(1.6)  # more, for a grapple that may rest on something, which no damping can undo
_LANDED_SHARE = 0.3  # of the tip's error
_RINGING_TIME = 1.2  # s: about half a swing
_LULL = 8.0  # s in which the memory of a gust fades
_WINDY = math.radians(0.8)
_FAR_OFF = 4.0  # times the filed stiffness, either way; outside the envelope of any sound file


def unrest_of(move: Move, state: State, command: Floats, contact: Contact) -> Unrest:
    """Measure the crane against resting where the move has got to."""
    place = move.reference.positions[sample_at(move.reference, move.progress)]
    jacobian, felt = tip_jacobian(state.model.pendulum.geometry, place), state.felt(contact)
    future = np.vstack([felt.mean, felt.ringing(_RINGING_TIME)])
    future = np.vstack([future, felt.edges_of_play(future[-1])])
    # Friction holds a load that has landed where it is, and pulling at it would only tip it over.
    errors = (future[:, :5] - place) @ jacobian.T * (_LANDED_SHARE if contact is Contact.RESTING else 1.0)
    swings = future[:, ALPHA:VELOCITY]
    sway, lean = (
        float(np.linalg.norm(swings - felt.rest(each), axis=1).max()) for each in (felt.balance, felt.plumb)
    )
    if contact is not Contact.FREE:
        lean = lean_of(state) - _patience_spent(move) * _LEAN
    tip, turn = np.linalg.norm(errors[:, :3], axis=1).max(), np.abs(errors[:, 3]).max()
    return Unrest(float(tip), float(turn), math.hypot(*jacobian @ command), sway, max(lean, move.gust))


def latest_gust(move: Move, state: State, elapsed: float) -> float:
    """`move.gust` after `elapsed` seconds. A lull between two gusts is no rest."""
    return max(math.hypot(*state.push[:2]), move.gust * math.exp(-elapsed / _LULL))


def unsettled(unrest: Unrest, state: State, gust: float) -> CraneError:
    sway = math.degrees(max(unrest.sway, unrest.lean))
    cause = f"the tip is {unrest.tip:.3f} m off and the load sways by {sway:.1f}°"
    if unrest.turn > _FIRST_AIM.turn:
        cause += f"; the grapple's yaw is up to {math.degrees(unrest.turn / ROTATOR_LEVER):.1f}° off"
    factors = np.exp(state.mean[STIFFNESS : STIFFNESS + TELESCOPE])
    joint = int(np.abs(np.log(factors)).argmax())
    if not 1 / _FAR_OFF < factors[joint] < _FAR_OFF:
        return mismatch(f"its {JOINTS[joint]} seems {factors[joint]:.2f} times as stiff, and {cause}")
    if (push := max(math.hypot(*state.push[:2]), gust)) > _WINDY:
        cause += (
            f"; wind or a contact pushes it aside by {math.degrees(push):.1f}°, or a sensor's zero is off"
        )
    return CraneError(ErrorCode.TRACKING_FAILED, f"{UNSETTLED}: {cause}")


def aim_of(move: Move) -> Unrest:
    """The unrest at which steering ends. A move that is being stopped may rest anywhere."""
    share = _patience_spent(move)
    aim = Unrest(*(first + share * (last - first) for first, last in zip(_FIRST_AIM, _LAST_AIM, strict=True)))
    return aim._replace(tip=math.inf, turn=math.inf) if move.is_stopping else aim


def may_make_contact(move: Move, unrest: Unrest) -> bool:
    """Nothing keeps the load clear while it may touch, so it must not swing into that."""
    aim = aim_of(move)
    return unrest.tip < 2 * aim.tip and max(unrest.sway, unrest.lean) < 2 * aim.sway


def _patience_spent(move: Move) -> float:
    return min(max(move.overtime, move.stalled) / _RELAXING_TIME, 1.0)
