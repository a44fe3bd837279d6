"""One trajectory on its way: how far it has come, and whether it has arrived or never will."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.estimator import ANGLE, RATE, RESPONSE, State
from tscvpsto_ros.control.model.actuator import VELOCITY
from tscvpsto_ros.control.model.pendulum import Pendulum
from tscvpsto_ros.control.mpc.cost import levers_at, tip_jacobian
from tscvpsto_ros.control.mpc.reference import Blockage, Reference, sample_at
from tscvpsto_ros.crane.kinematics import JOINTS, Geometry
from tscvpsto_ros.errors import CraneError, ErrorCode

SETTLING_TIME = 15.0  # s after a trajectory's end

# Arrival promises 5 cm and 2°. The tracker aims inside that, less so the longer it has tried.
_TIP_TOLERANCE = (0.03, 0.042)  # m
_SWAY_TOLERANCE = (math.radians(1.2), math.radians(1.6))
_LEAN = math.radians(1.6)  # more, for a grapple that may rest on something, which no damping can undo
_LANDING_TIME = 1.0  # s after an approach's end, from when on a small angle is taken for leaning
_RELAXING_TIME = 3.0  # s
_TURN_TOLERANCE = 0.02  # m at the end of the rotator's lever
_STILL = 0.06  # m/s at the tip
_CALM_TIME = 0.25  # s for which all that must hold: too long for a ringing joint to pass for still

_STALL_TIME = 6.0  # s in which progress must gain a little
_BLOCKED_TIME = 1.5  # s to wait for a blocked path to clear
_LITTLE_PROGRESS = 0.15  # s
_SLIP = 0.15  # m at the tip
_SLIP_SHARE = 0.55  # of what the joint was told to do
_REQUESTED = (ErrorCode.CANCELED, ErrorCode.PREEMPTED)  # endings that a later fault outweighs


class Unrest(NamedTuple):
    """How far the crane is from resting at some joint positions."""

    tip: float  # m
    turn: float  # m
    speed: float  # m/s
    sway: float  # rad: the swing's amplitude


@dataclass
class Move:
    key: str
    reference: Reference
    hold_point: float = (
        math.inf
    )  # progress at which deliberate contact starts, until the load is still enough
    progress: float = 0.0  # s of the reference's time
    blockage: Blockage | None = None
    in_obstacle: bool = False  # whether a map has had the crane inside an obstacle
    ending: CraneError | None = None  # why it is being stopped
    overtime: float = 0.0  # s since the reference ended
    calm: float = 0.0  # s for which it has been settled
    stalled: float = 0.0  # s since progress passed `milestone`
    milestone: float = 0.0

    @property
    def phase(self) -> str:
        return "braking" if self.ending else "settling" if self.overtime > 0 else "moving"

    @property
    def stop(self) -> float:
        """The progress that must not be passed for now."""
        return min(self.hold_point, self.blockage.stop if self.blockage else math.inf)

    @property
    def touching(self) -> bool:
        """Whether grapple and log may touch the scene for now."""
        return bool(self.reference.touching[sample_at(self.reference, self.progress)])

    def blame(self, cause: CraneError) -> None:
        """The first fault is the one that is kept."""
        if not self.ending or self.ending.code in _REQUESTED:
            self.ending = cause

    def advance(self, elapsed: float, gained: float) -> None:
        if self.overtime == 0:
            self.progress = min(max(self.progress + gained, 0.0), self.reference.duration)
        if self.progress >= self.reference.duration:
            self.overtime += elapsed
        elif self.progress > self.milestone + _LITTLE_PROGRESS:
            self.milestone, self.stalled = self.progress, 0.0
        else:
            self.stalled += elapsed

    def settled(self, elapsed: float, state: State, command: Floats, pendulum: Pendulum) -> bool:
        """Whether the crane can be left alone at the reference's end. Also lifts the hold point."""
        if self.overtime == 0 and self.progress < self.hold_point - _LITTLE_PROGRESS:
            return False
        place = self.reference.positions[sample_at(self.reference, self.progress)]
        unrest = unrest_at(place, state, command, pendulum)
        share = min(max(self.overtime, self.stalled) / _RELAXING_TIME, 1.0)
        tip, sway = (tight + share * (loose - tight) for tight, loose in (_TIP_TOLERANCE, _SWAY_TOLERANCE))
        # Nothing keeps the load clear while it may touch, so it must not swing into that.
        if unrest.tip < 2 * tip and unrest.sway < 2 * sway:
            self.hold_point = math.inf
        if self.touching:
            sway += share * _LEAN
        there = bool(self.ending) or (unrest.tip < tip and unrest.turn < _TURN_TOLERANCE)
        calm = self.overtime > 0 and there and unrest.speed < _STILL and unrest.sway < sway
        self.calm = self.calm + elapsed if calm else 0.0
        return self.calm >= _CALM_TIME - 1e-6

    def without_lean(self, state: State, pendulum: Pendulum) -> State:
        """`state` for the MPC, which would drive the tip off the goal to damp a grapple that only leans."""
        if not (self.touching and self.overtime > _LANDING_TIME):
            return state
        if _sway(state, pendulum) > _SWAY_TOLERANCE[1] + _LEAN:
            return state
        swing = state.swing.copy()
        swing[:, [ANGLE, RATE]] = 0.0
        return state._replace(swing=swing)

    def stall(self) -> CraneError | None:
        """Why the move is getting no further, once that is clear."""
        if self.blockage and self.stalled > _BLOCKED_TIME:
            return CraneError(ErrorCode.PATH_BLOCKED, f"stopped short: {self.blockage.cause}")
        if self.stalled <= _STALL_TIME:
            return None
        where = f"{self.progress:.2f} s into the trajectory"
        if self.progress >= self.hold_point - _LITTLE_PROGRESS:
            return CraneError(
                ErrorCode.TRACKING_FAILED, f"the load did not come to rest before contact, {where}"
            )
        return CraneError(ErrorCode.PATH_BLOCKED, f"found no way on, {where}")


def unrest_at(place: Floats, state: State, command: Floats, pendulum: Pendulum) -> Unrest:
    """Measure the crane against resting at the joint positions `place` (5,)."""
    jacobian = tip_jacobian(pendulum.geometry, place)
    error, velocity = jacobian @ (state.positions - place), jacobian @ state.joints[:, VELOCITY]
    speed = max(math.hypot(*velocity), math.hypot(*jacobian @ command))
    return Unrest(math.hypot(*error[:3]), abs(float(error[3])), speed, _sway(state, pendulum))


def _sway(state: State, pendulum: Pendulum) -> float:
    frequency = pendulum.frequency * np.sqrt(state.swing[:, RESPONSE])
    return math.hypot(*state.swing[:, ANGLE], *state.swing[:, RATE] / frequency)


def disobedience(geometry: Geometry, state: State) -> CraneError | None:
    """Names a joint that does not do what it is told: it is blocked, runs away or is reversed."""
    levers = levers_at(geometry, state.positions.copy())
    excess = (np.abs(state.slip) - _SLIP_SHARE * state.travel) * levers - _SLIP
    j = int(excess.argmax())
    if excess[j] <= 0:
        return None
    cause = f"it is {abs(state.slip[j]) * levers[j]:.2f} m off at the tip; is it blocked?"
    return CraneError(
        ErrorCode.TRACKING_FAILED, f"the {JOINTS[j]} joint does not follow its commands: {cause}"
    )
