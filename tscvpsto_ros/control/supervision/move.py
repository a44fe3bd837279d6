"""One trajectory on its way: its phase, how far it has come, and why it is being stopped."""

import math
from dataclasses import dataclass

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.faults.events import SETTLING_TIME
from tscvpsto_ros.control.mpc.blockage import Blockage
from tscvpsto_ros.control.mpc.easing import eased, uneased
from tscvpsto_ros.control.mpc.reference import (
    LEAST_END_STOP_CLEARANCE,
    Reference,
    braking,
    reference_of,
    sample_at,
    sampled,
)
from tscvpsto_ros.control.supervision.phases import TRANSITIONS, Phase
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import REQUESTED, CraneError, ErrorCode
from tscvpsto_ros.planning.chart import Chart
from tscvpsto_ros.planning.trajectory import Trajectory

# All in seconds.
_STALL_TIME = 6.0  # in which progress must gain a little
_BLOCKED_TIME = 1.5  # to wait for a blocked path to clear
_LANDED_TIME = 4.0  # to wait for the rest of a load that nothing steers any more
_LITTLE_PROGRESS = 0.15
_HELD_UP, _SLOW_TO_SETTLE = 1.0, 6.0  # after which a plan may have its way with the end stops


@dataclass
class Move:
    """`reference` is the trajectory, or a stop along it. Progress is in seconds of the reference's time."""

    key: str
    trajectory: Trajectory
    reference: Reference
    start_at: float = -math.inf
    hold_point: float = math.inf  # the progress at which contact starts, until the load is still enough
    approach_start: float = math.inf  # the same, for good
    retreat_end: float = 0.0
    joined_at: float = 0.0  # the progress from which on it is the trajectory that was sent with `key`
    phase: Phase = Phase.WAITING
    ending: CraneError | None = None  # why it is being stopped
    damping_time: float = SETTLING_TIME  # s for which the MPC may go on after the reference's end
    is_stopping: bool = False  # whether `reference` is a stop
    blockage: Blockage | None = None
    is_blending: bool = False  # whether it is to go into its approach without a stop
    presses: bool = False  # whether its approach is to end by oil alone
    is_gripping: bool = False  # whether that, or closing jaws, have ended its approach
    progress: float = 0.0
    share: float = 0.0  # of the trajectory, when that was last followed
    age: float = 0.0  # s since it began
    time_in_phase: float = 0.0
    overtime: float = 0.0  # s since the reference ended
    calm: float = 0.0  # s for which the crane has been at rest there; negative for how long it has not
    gust: float = 0.0  # rad by which wind has lately pushed the load aside, since the reference ended
    stalled: float = 0.0  # s since progress passed `milestone`
    milestone: float = 0.0
    pausing: float = 0.0  # s for which the speed scale has held it
    wish: Floats | None = None  # of the stick, for a jog

    @property
    def own_share(self) -> float:
        """`share`, of the trajectory that was sent with `key`."""
        before = self.joined_at / self.trajectory.duration
        return max(self.share - before, 0.0) / (1.0 - before)

    @property
    def stop(self) -> float:
        """The progress that must not be passed for now."""
        return min(self.hold_point, self.blockage.stop if self.blockage else math.inf)

    @property
    def may_touch(self) -> bool:
        """Whether grapple and log may touch the scene for now."""
        return bool(self.reference.touching[sample_at(self.reference, self.progress)])

    @property
    def is_on_approach(self) -> bool:
        """Whether it is on, or at the end of, the descent on which the load may touch down."""
        return self.may_touch and self.share * self.trajectory.duration >= self.approach_start - 1e-6

    @property
    def is_at_hold_point(self) -> bool:
        return self.progress >= self.hold_point - _LITTLE_PROGRESS

    @property
    def fault(self) -> CraneError | None:
        """The ending, unless someone asked for it."""
        return self.ending if self.ending and self.ending.code not in REQUESTED else None

    def blend_into_approach(self) -> None:
        """A plan that has stilled the load by its approach goes into that without a stop, unless it must."""
        self.is_blending = bool(self.reference.sway.any())
        self.hold_point = math.inf if self.is_blending else self.hold_point

    def hold_before_contact(self) -> None:
        self.is_blending, self.hold_point = False, max(self.approach_start, self.progress)

    def enter(self, phase: Phase) -> None:
        if phase not in TRANSITIONS[self.phase]:
            raise CraneError(
                ErrorCode.INTERNAL_ERROR, f"a move went from {self.phase.value} to {phase.value}"
            )
        self.phase, self.time_in_phase, self.calm = phase, 0.0, 0.0

    def end_with(self, cause: CraneError) -> None:
        """The first fault is the one that is kept, and it outweighs a request to stop."""
        if not self.ending or (not self.fault and cause.code not in REQUESTED):
            self.ending = cause

    def advance(self, elapsed: float, gained: float, scale: float) -> None:
        """Of `elapsed` seconds it could have gained the share `scale`."""
        self.pausing = 0.0 if scale else self.pausing + elapsed
        self.age, self.time_in_phase = self.age + elapsed, self.time_in_phase + elapsed
        if self.phase is Phase.PRESSING:
            return
        if self.overtime == 0:
            self.progress = min(max(self.progress + gained, min(self.progress, 0.0)), self.reference.duration)
        if self.progress >= self.reference.duration:
            self.overtime += elapsed
        elif self.progress > self.milestone + _LITTLE_PROGRESS:
            self.milestone, self.stalled = self.progress, 0.0
        else:
            is_waiting = scale and self.progress >= self.stop - _LITTLE_PROGRESS
            self.stalled += elapsed if is_waiting else scale * elapsed
        is_held_up = self.stalled > _HELD_UP and not (self.blockage or self.is_at_hold_point)
        if (
            is_held_up or self.overtime > _SLOW_TO_SETTLE
        ) and self.reference.end_stop_clearance > LEAST_END_STOP_CLEARANCE:
            self.reference = uneased(self.reference)
        if self.phase is Phase.MOVING:
            self.share = max(self.progress, 0.0) / self.reference.duration

    def slow_down(self, crane: Crane, chart: Chart, rate: float, gentle_time: float) -> None:
        """Follow a stop along the path from now on. `rate` and `gentle_time` are as for `braking`."""
        if self.is_blending and self.progress < self.approach_start:
            self.hold_before_contact()
        self._follow(braking(self.reference, crane, chart, self.progress, rate, gentle_time), 0.0)
        self.is_stopping = True

    def land(self, positions: Floats) -> None:
        """The goal is from now on at these joint positions (5,), where the load has touched down."""
        stay = reference_of(
            self.reference.step, np.tile(positions, (2, 1)), np.zeros((2, 5)), np.ones(2, bool)
        )
        self._follow(stay, stay.duration)
        self.share, self.damping_time = 1.0, min(self.damping_time, _LANDED_TIME)

    def stall(self) -> CraneError | None:
        """Why the move is getting no further, once that is clear."""
        if self.blockage and self.stalled > _BLOCKED_TIME:
            return CraneError(ErrorCode.PATH_BLOCKED, f"stopped short: {self.blockage.cause}")
        if self.stalled <= _STALL_TIME:
            return None
        where = f"{self.progress:.2f} s into the trajectory"
        if self.is_at_hold_point:
            cause = f"the load did not come to rest before contact, {where}"
            return CraneError(ErrorCode.TRACKING_FAILED, cause)
        return CraneError(ErrorCode.PATH_BLOCKED, f"found no way on, {where}")

    def _follow(self, reference: Reference, progress: float) -> None:
        self.reference, self.progress, self.hold_point = reference, progress, math.inf
        self.milestone, self.overtime, self.stalled = progress, 0.0, 0.0


def new_move(
    crane: Crane, key: str, trajectory: Trajectory, retreat_end: float, approach_start: float
) -> Move:
    """Before `retreat_end` and from `approach_start` on, grapple and log may touch the scene."""
    hold_point = approach_start if approach_start < trajectory.duration else math.inf
    reference = eased(crane, sampled(trajectory, retreat_end, hold_point))
    return Move(
        key, trajectory, reference, hold_point=hold_point, approach_start=hold_point, retreat_end=retreat_end
    )
