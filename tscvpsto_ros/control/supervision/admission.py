"""Why the tracker will not follow a trajectory. Each check returns the cause, or nothing."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.kinematics import BOOM, JOINTS, SLEW, UNITS
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.planning.chart import MOMENTS, limit_name
from tscvpsto_ros.planning.checks.limits import limit_use
from tscvpsto_ros.planning.checks.moments import capacity_use
from tscvpsto_ros.planning.trajectory import Trajectory

_ROCKING_TIME = 2.5  # s: about one swing
_MOST_START_OFFSET = 0.15  # m at the tip, for each joint
_ROUNDING = 1.01  # of a limit
_AT_REST = 0.01  # of the velocity limit
_PAST_STOP = 0.05  # rad or m by which a trajectory may start outside a joint's range
_OVER_CAPACITY, _NEAR_CAPACITY = 1.05, 0.8  # shares of it; the masses are only known so well
_TURN_SLACK = 0.01  # rad


def starts_at_speed(crane: Crane, trajectory: Trajectory) -> bool:
    return bool((np.abs(trajectory.velocities[0]) > _AT_REST * crane.limits.velocity[1]).any())


def limit_fault(crane: Crane, trajectory: Trajectory) -> str:
    """A trajectory must end at rest and hold every limit. It may use the pump's whole supply."""
    with np.errstate(all="ignore"):
        use = limit_use(crane, trajectory)
    start, (lower, upper) = trajectory.positions[0], crane.limits.position
    lowest, highest = np.clip(start, lower - _PAST_STOP, lower), np.clip(start, upper, upper + _PAST_STOP)
    for j, (joint, unit) in enumerate(zip(JOINTS, UNITS, strict=True)):
        for reached, slack in (
            (use.position[0, j], use.position[0, j] - lowest[j]),
            (use.position[1, j], highest[j] - use.position[1, j]),
        ):
            if not slack >= -1e-3:
                return (
                    f"it takes the {joint} to {reached:.4g} {unit}, outside {lower[j]:.4g} to {upper[j]:.4g}"
                )
        for limit, share in (("velocity", use.velocity[j]), ("acceleration", use.acceleration[j])):
            if not share <= _ROUNDING:
                return f"it asks for {share:.0%} of the {joint}'s {limit} limit"
        if abs(speed := trajectory.velocities[-1, j]) > _AT_REST * crane.limits.velocity[1, j]:
            return f"it does not end at rest: the {joint} moves at {speed:.3g} {unit}/s"
    share = use.pump * crane.pump.limit / crane.pump.supply
    return "" if share <= _ROUNDING else f"it asks for {share:.0%} of the pump's supply"


def capacity_fault(crane: Crane, trajectory: Trajectory, log: Log | None, hang: Hang) -> str:
    """A trajectory must keep within the load chart."""
    for kind, share in capacity_use(crane, trajectory, log, hang).peaks.items():
        # A cylinder that is asked too much only stalls.
        if share > (_OVER_CAPACITY if kind < len(MOMENTS) else 1.0):
            return f"it asks for {share:.0%} of {limit_name(crane, kind)}"
    return ""


def stall_cause(crane: Crane, trajectory: Trajectory, log: Log | None, hang: Hang, joint: int) -> str:
    """Why a joint that has stood still under a command has probably stalled, if it has."""
    peaks = capacity_use(crane, trajectory, log, hang).peaks
    share = peaks.get({BOOM: 0, SLEW: 1}.get(joint, -1), 0.0)
    cause = f"the {JOINTS[joint]} has probably stalled, as the move takes {share:.0%} of its capacity"
    return cause if share > _NEAR_CAPACITY else ""


def start_fault(crane: Crane, trajectory: Trajectory, state: State) -> str:
    """A trajectory must start where the crane is, or where a swinging load rocks it to."""
    start, positions = trajectory.positions[0], state.positions
    rocking = np.vstack([positions, state.ringing(_ROCKING_TIME)[:, :5]])
    nearest = np.clip(start, rocking.min(axis=0), rocking.max(axis=0))
    offsets = np.abs(start - nearest) * levers_at(crane.geometry, positions.copy())
    j = int(offsets.argmax())
    if offsets[j] <= _MOST_START_OFFSET:
        return ""
    return f"it starts with the {JOINTS[j]} at {start[j]:.4g} {UNITS[j]}, but that is at {positions[j]:.4g}"


def turn_fault(crane: Crane, trajectory: Trajectory, safe_ranges: Floats) -> str:
    """A trajectory must keep within `safe_ranges` (2, 5), where those are narrower than the joint limits."""
    for j in np.flatnonzero((safe_ranges != crane.limits.position).any(axis=0)):
        reached = limit_use(crane, trajectory).position
        lowest, highest = (
            min(safe_ranges[0, j], trajectory.positions[0, j]),
            max(safe_ranges[1, j], trajectory.positions[0, j]),
        )
        if reached[0, j] < lowest - _TURN_SLACK or reached[1, j] > highest + _TURN_SLACK:
            return unknown_turn(int(j), safe_ranges)
    return ""


def unknown_turn(joint: int, safe_ranges: Floats) -> str:
    """Why a joint must keep within its `safe_ranges` (2, 5), and what to do about it."""
    lowest, highest = safe_ranges[:, joint]
    return (
        f"the {JOINTS[joint]}'s encoder wraps and its turn is not known, so only {lowest:.3f} to "
        f"{highest:.3f} rad is sure to be clear of its end stops; turn it further by hand"
    )
