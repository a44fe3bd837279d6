"""Why the tracker will not follow a trajectory. Each check returns the cause, or nothing."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.mpc.cost import levers_at
from tscvpsto_ros.crane.kinematics import JOINTS, UNITS
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.planning.checks.limits import limit_use
from tscvpsto_ros.planning.trajectory import Trajectory

_MOST_START_OFFSET = 0.15  # m at the tip, for each joint
_ROUNDING = 1.01  # of a limit
_AT_REST = 0.01  # of the velocity limit
_PAST_STOP = 0.05  # rad or m by which a trajectory may start outside a joint's range
_OTHER_CLOCK = 1e6  # s: a stamp this old is on simulated time while we are not


def limit_fault(crane: Crane, trajectory: Trajectory) -> str:
    """A trajectory must rest at both ends and hold every limit. It may use the pump's whole supply."""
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
        for end, speed in (("start", trajectory.velocities[0, j]), ("end", trajectory.velocities[-1, j])):
            if abs(speed) > _AT_REST * crane.limits.velocity[1, j]:
                return f"it does not {end} at rest: the {joint} moves at {speed:.3g} {unit}/s"
    share = use.pump * crane.pump.limit / crane.pump.supply
    return "" if share <= _ROUNDING else f"it asks for {share:.0%} of the pump's supply"


def start_fault(crane: Crane, trajectory: Trajectory, positions: Floats) -> str:
    """A trajectory must start where the crane is, at `positions` (5,)."""
    start = trajectory.positions[0]
    offsets = np.abs(start - positions) * levers_at(crane.geometry, positions.copy())
    j = int(offsets.argmax())
    if offsets[j] <= _MOST_START_OFFSET:
        return ""
    return f"it starts with the {JOINTS[j]} at {start[j]:.4g} {UNITS[j]}, but that is at {positions[j]:.4g}"


def silent_joint(crane: Crane, stamps: Floats, now: float, timeout: float) -> CraneError | None:
    """Every joint's newest stamp, in `stamps` (7,), must be within `timeout` seconds of `now`."""
    ages = now - stamps
    j = int(np.abs(ages).argmax())
    name = (*JOINTS, *crane.dynamics.hanging.names)[j]
    if abs(ages[j]) <= timeout:
        return None
    if math.isinf(ages[j]):
        return CraneError(ErrorCode.NO_JOINT_STATES, f"no position of the {name} joint has arrived")
    if not 0 < ages[j] < _OTHER_CLOCK:
        times = f"is stamped {stamps[j]:.3f} s, but the time is {now:.3f} s"
        return CraneError(ErrorCode.CLOCK_ERROR, f"the {name} joint {times}; check use_sim_time")
    return CraneError(ErrorCode.NO_JOINT_STATES, f"the {name} joint's last position is {ages[j]:.2f} s old")
