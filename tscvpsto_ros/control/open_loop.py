"""For a controller that only follows trajectories: how to stop along one, and whether it follows."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.mpc.reference import braking, sampled
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import PLUMB
from tscvpsto_ros.crane.kinematics import JOINTS, UNITS, tip_pose, wrap_angle
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.levers import ROTATOR_LEVER, levers_at
from tscvpsto_ros.planning.chart import chart_of
from tscvpsto_ros.planning.trajectory import Trajectory

NOTICE = 0.1  # s for which a stop still is the old motion, so that it can reach the controller
ARRIVAL_DISTANCE = 0.05  # m
_MOST_OFF_PATH = 0.25  # m at the tip, for each joint
_MOST_LAG, _MOST_LEAD = 0.6, 0.15  # s; assumed
_STRIDE = 5  # of the stop's samples for each point


def stop_along(
    crane: Crane, trajectory: Trajectory, time: float, gentle_time: float = 0.0, log: Log | None = None
) -> Trajectory:
    """From where `trajectory` is after `time` seconds to rest on its path, within the limits for `log`.

    With a `gentle_time` of one swing of the load, slowing down adds little sway.
    """
    later = min(time + NOTICE, trajectory.duration)
    stop = braking(
        sampled(trajectory, 0.0, math.inf), crane, chart_of(crane, log, PLUMB), later, 1.0, gentle_time
    )
    position, velocity, _ = trajectory.sample(time)
    velocities = np.vstack([velocity, stop.velocities[::_STRIDE], np.zeros(5)])
    times = np.append(0.0, NOTICE + _STRIDE * stop.step * np.arange(len(velocities) - 1))
    # Positions that are not the exact integral would make the controller's cubics ripple.
    steps = np.diff(times)[:, None] * (velocities[1:] + velocities[:-1]) / 2
    return Trajectory(times, position + np.vstack([np.zeros(5), steps.cumsum(axis=0)]), velocities)


def straying(crane: Crane, trajectory: Trajectory, time: float, positions: Floats) -> str:
    """Names the joint by which `positions` (5,) are nowhere near where `trajectory` is at about `time`."""
    wanted = trajectory.sample(time + np.arange(-_MOST_LAG, _MOST_LEAD, 0.02))[0]
    offsets = np.abs(wanted - positions) * levers_at(crane.geometry, positions.copy())
    nearest = int(offsets.max(axis=1).argmin())
    j = int(offsets[nearest].argmax())
    if offsets[nearest, j] <= _MOST_OFF_PATH:
        return ""
    due = trajectory.sample(time)[0][j]
    return (
        f"after {time:.1f} s the {JOINTS[j]} is at {positions[j]:.3f} {UNITS[j]}, and should be at {due:.3f}"
    )


def goal_miss(crane: Crane, trajectory: Trajectory, positions: Floats) -> float:
    """Metres from the end of `trajectory`: of the tip, or of a lever on the rotator if that is more."""
    error = tip_pose(crane.geometry, positions) - tip_pose(crane.geometry, trajectory.positions[-1])
    return max(math.hypot(*error[:3]), ROTATOR_LEVER * abs(float(wrap_angle(error[3]))))
