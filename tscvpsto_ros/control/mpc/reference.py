"""What the MPC follows: a motion sampled finely, with the clearance that the world leaves along it."""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.capacity import inertial_loads, stance, static_loads
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.pendulum import Pendulum
from tscvpsto_ros.model.swing_path import swing_along
from tscvpsto_ros.model.swinging_body import PROBES
from tscvpsto_ros.planning.chart import LEAST, Chart, added_share, held_share
from tscvpsto_ros.planning.trajectory import Trajectory

FULL_CLEARANCE = 0.1  # m: the planner's default margin
LEAST_END_STOP_CLEARANCE = 0.02  # m at the tip

_PLANNED_REST = math.radians(4.0)
_HEADING_STEPS = 20
_STEP = 0.01  # s
_MOST_SAMPLES = 6000
_BRAKING_SHARE = 0.8  # of the acceleration limits; the rest is for damping the sway
_LEAST_BRAKING = 0.05  # of a limit of the load chart, which braking may always take
_GENTLE_BRAKING = 0.4  # m/s² at the tip, which leaves under 5° of sway however long it lasts


class Reference(NamedTuple):
    """n samples, `step` seconds apart. The last one is at rest and is held for ever."""

    step: float
    positions: Floats  # (n, 5)
    velocities: Floats  # (n, 5)
    sway: Floats  # (n, 4) the swing from rest and its rate that the motion means the load to have
    touching: np.ndarray  # (n,) whether grapple and log may touch the scene
    clearance: Floats  # (n, PROBES) metres of clearance that can be asked for, up to FULL_CLEARANCE
    way_on: Floats  # (3,) the direction in which the tip may go beyond the path's end, or zeros
    end_stop_clearance: float  # m at the tip
    posture_shift: (
        Floats  # (5,) from the last positions to those that keep it, with the tip in the same place
    )
    may_leave: bool = False  # whether it may start inside an obstacle, as long as it goes no further in

    @property
    def duration(self) -> float:
        return self.step * (len(self.positions) - 1)


def sampled(trajectory: Trajectory, retreat_end: float, approach_start: float) -> Reference:
    count = min(math.ceil(trajectory.duration / _STEP) + 1, _MOST_SAMPLES)
    times = np.linspace(0.0, trajectory.duration, count)
    positions, velocities, _ = trajectory.sample(times)
    velocities[-1] = 0.0
    touching = (times < retreat_end) | (times >= approach_start)
    return reference_of(float(times[1]), positions, velocities, touching)


def with_planned_sway(reference: Reference, pendulum: Pendulum) -> Reference:
    """`reference` with the swing that it gives, if that comes to rest by itself.

    Otherwise the swing was not planned, and the less there is of it the better.
    """
    times = np.linspace(0.0, reference.duration, len(reference.positions))
    path = swing_along(pendulum, times, reference.positions, reference.velocities)
    if not path.left_over(pendulum) < _PLANNED_REST:
        return reference
    path.sway[-1] = 0.0
    return reference._replace(sway=path.sway)


def braking(
    reference: Reference, crane: Crane, chart: Chart, progress: float, rate: float, gentle_time: float = 0.0
) -> Reference:
    """The same path from `progress` on, at `rate` times its speed, slowing to rest as limits and chart allow.

    It takes at least `gentle_time` seconds, unless the crane is too slow for that to matter.
    """
    times, first = reference.step * np.arange(len(reference.positions)), sample_at(reference, progress)
    speeds = np.linalg.norm(
        reference.velocities * levers_at(crane.geometry, reference.positions[first]), axis=1
    )
    is_gentle, gentle_time = gentle_time > 0, min(gentle_time, rate * speeds[first] / _GENTLE_BRAKING)
    wanted = np.linspace(rate * speeds[first], 0.0, round(gentle_time / _STEP) + 2)[1:]
    accelerations = np.gradient(reference.velocities, reference.step, axis=0)
    limits = _BRAKING_SHARE * crane.limits.acceleration
    places, rates = _slow_down(reference, accelerations, limits, chart, speeds, wanted, progress, rate)
    positions, velocities = (
        np.column_stack([np.interp(places, times, joint) for joint in values.T])
        for values in (reference.positions, reference.velocities)
    )
    touching = np.interp(places, times, reference.touching) > 0
    slowed = reference_of(_STEP, positions, velocities * rates[:, None], touching)
    # After a hard stop the load can only be stilled by going beyond where that ends.
    heading = np.diff(
        tip_pose(crane.geometry, positions[[-min(len(positions), _HEADING_STEPS), -1]])[:, :3], axis=0
    )[0]
    way_on = heading / max(float(np.linalg.norm(heading)), 1e-9) * (not is_gentle)
    return slowed._replace(
        way_on=way_on, end_stop_clearance=reference.end_stop_clearance, may_leave=reference.may_leave
    )


def reference_of(step: float, positions: Floats, velocities: Floats, touching: np.ndarray) -> Reference:
    clearance = np.full((len(positions), PROBES), FULL_CLEARANCE)
    return Reference(
        step,
        np.ascontiguousarray(positions),
        np.ascontiguousarray(velocities),
        np.zeros((len(positions), 4)),
        touching,
        clearance,
        np.zeros(3),
        LEAST_END_STOP_CLEARANCE,
        np.zeros(5),
    )


@kernel
def _slow_down(
    reference: Reference,
    accelerations: Floats,
    limits: Floats,
    chart: Chart,
    speeds: Floats,
    wanted: Floats,
    progress: float,
    rate: float,
) -> tuple[Floats, Floats]:
    """Progress and its rate at each step. The reference has `speeds`, and each step should keep `wanted`."""
    places, rates = [progress], [rate]
    while rate > 0.0 and progress < reference.step * (len(accelerations) - 1):
        index, speed = sample_at(reference, progress), wanted[min(len(rates), len(wanted)) - 1]
        slowing = (rate - speed / max(speeds[index], 1e-9)) / _STEP
        for joint in range(5):
            speed = reference.velocities[index, joint]
            if abs(speed) > 1e-9:  # q'' = speed * rate' + acceleration * rate²
                spare = accelerations[index, joint] * rate * rate - limits[0 if speed > 0.0 else 1, joint]
                slowing = min(slowing, spare / speed)
        q, v, a = reference.positions[index], reference.velocities[index], accelerations[index]
        slowing = min(slowing, _most_slowing(chart, q, v, a, rate))
        rate = max(rate - max(slowing, 0.0) * _STEP, 0.0)
        progress += rate * _STEP
        places.append(progress)
        rates.append(rate)
    return np.array([*places, progress]), np.array([*rates, 0.0])


@leaf_kernel
def _most_slowing(chart: Chart, q: Floats, v: Floats, a: Floats, rate: float) -> float:
    """The fall of `rate` a second that the chart allows, where the reference has this motion."""
    at, speeds = stance(chart.masses, (q[0], q[1], q[2], q[3], q[4])), (v[0], v[1], v[2], v[3], v[4])
    static, most = static_loads(chart.masses, at), math.inf
    moving = inertial_loads(chart.masses, at, speeds, (a[0], a[1], a[2], a[3], a[4]))
    rising = inertial_loads(chart.masses, at, (0.0, 0.0, 0.0, 0.0, 0.0), speeds)
    for limit in range(len(chart.limits)):
        held, slope = held_share(chart, limit, static), -added_share(chart, limit, rising)
        share, least = held + rate * rate * added_share(chart, limit, moving), chart.limits[limit, LEAST]
        # A load that has turned out too heavy must stop all the same.
        room = max(1.0 - share if slope > 0.0 else share - least, _LEAST_BRAKING)
        most = min(most, room / max(abs(slope), 1e-9))
    return most


@leaf_kernel
def sample_at(reference: Reference, progress: float) -> int:
    """The index of the last sample at or before `progress`."""
    return int(min(max(progress / reference.step, 0.0), len(reference.positions) - 1.0))


@leaf_kernel
def target(reference: Reference, progress: float, joint: int) -> tuple[float, float]:
    """A joint's position and velocity at `progress`."""
    index = min(sample_at(reference, progress), len(reference.positions) - 2)
    share = min(max(progress / reference.step - index, 0.0), 1.0)
    q, dq = reference.positions, reference.velocities
    return (
        q[index, joint] + share * (q[index + 1, joint] - q[index, joint]),
        dq[index, joint] + share * (dq[index + 1, joint] - dq[index, joint]),
    )
