"""How much of each limit a trajectory uses, over the whole curve and not only at its points."""

from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.hydraulics import Pump, displacement
from tscvpsto_ros.crane.model import Crane, Limits
from tscvpsto_ros.planning.trajectory import Trajectory

# Flow is smooth but for kinks that point down, so between samples this close (s) it gains a few millionths.
_PUMP_STEP = 0.002


class LimitUse(NamedTuple):
    """Peaks over a trajectory. A use of 1 is on the limit."""

    position: Floats  # (2, 5) each joint's lowest and highest position
    velocity: Floats  # (5,)
    acceleration: Floats  # (5,)
    pump: float  # of the planning limit

    @property
    def stretch(self) -> float:
        """The factor on the duration that puts the tightest limit exactly at 1."""
        return float(max(self.velocity.max(), self.pump, np.sqrt(self.acceleration.max())))


def limit_use(crane: Crane, trajectory: Trajectory) -> LimitUse:
    """Measure `trajectory`. Positions, velocities and accelerations are exact extrema."""
    return LimitUse(*_peaks(crane.limits, crane.pump, trajectory.times, trajectory.cubics()))


def stretched(trajectory: Trajectory, factor: float) -> Trajectory:
    """The same path in `factor` times the duration, with its times in whole nanoseconds."""
    times = np.round(trajectory.times * factor * 1e9) / 1e9
    return Trajectory(times, trajectory.positions, trajectory.velocities / factor)


@leaf_kernel
def cubic_range(c0: float, c1: float, c2: float, c3: float, span: float) -> tuple[float, float]:
    """The least and greatest value of c0 + c1 τ + c2 τ² + c3 τ³ for τ from 0 to `span`."""
    last = c0 + span * (c1 + span * (c2 + span * c3))
    low, high = min(c0, last), max(c0, last)
    discriminant = c2 * c2 - 3.0 * c1 * c3
    if discriminant > 0.0:
        # This form of the roots survives c3 = 0.
        pivot = -(c2 + np.copysign(np.sqrt(discriminant), c2))
        for tau in (c1 / pivot, pivot / (3.0 * c3)):
            if 0.0 < tau < span:
                value = c0 + tau * (c1 + tau * (c2 + tau * c3))
                low, high = min(low, value), max(high, value)
    return low, high


@leaf_kernel
def share_of(limits: Floats, joint: int, low: float, high: float) -> float:
    """The share of a joint's (negative, positive) limits that values from `low` to `high` use."""
    return max(low / limits[0, joint], high / limits[1, joint])


@kernel
def _peaks(limits: Limits, pump: Pump, times: Floats, cubics: Floats) -> tuple[Floats, Floats, Floats, float]:
    position, velocity, acceleration, flow = np.empty((2, 5)), np.zeros(5), np.zeros(5), 0.0
    for joint in range(5):
        position[0, joint] = position[1, joint] = cubics[0, 0, joint]
    for segment in range(len(cubics)):
        span, c = times[segment + 1] - times[segment], cubics[segment]
        for j in range(5):
            low, high = cubic_range(c[0, j], c[1, j], c[2, j], c[3, j], span)
            position[0, j], position[1, j] = min(position[0, j], low), max(position[1, j], high)
            low, high = cubic_range(c[1, j], 2.0 * c[2, j], 3.0 * c[3, j], 0.0, span)
            velocity[j] = max(velocity[j], share_of(limits.velocity, j, low, high))
            low, high = cubic_range(2.0 * c[2, j], 6.0 * c[3, j], 0.0, 0.0, span)
            acceleration[j] = max(acceleration[j], share_of(limits.acceleration, j, low, high))
        steps = int(span / _PUMP_STEP) + 4
        for step in range(steps + 1):
            tau, total = span * step / steps, 0.0
            for j in range(5):
                q = c[0, j] + tau * (c[1, j] + tau * (c[2, j] + tau * c[3, j]))
                rate = c[1, j] + tau * (2.0 * c[2, j] + 3.0 * tau * c[3, j])
                total += abs(rate) * displacement(pump, j, q, rate)
            flow = max(flow, total)
    return position, velocity, acceleration, flow / pump.limit
