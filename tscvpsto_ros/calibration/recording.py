"""What one joint was told, and what all sensors read meanwhile."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import ARM, BOOM


def swings(positions: Floats) -> Floats:
    """Outward and across (..., 2) from the column's axis, for all seven joints (..., 7)."""
    outward = positions[..., 5] + positions[..., BOOM] + positions[..., ARM] - math.pi / 2
    return np.stack([outward, positions[..., 6]], axis=-1)


class Recording:
    """Times are in seconds. Commands are signed like the joint: openings if it `has_valves`, or velocities.

    Attributes:
        commands: each change, as its time and the new command.
        shifts: the start and the end of each time in which the `shifter` changed the posture.
    """

    def __init__(self, joint: int, has_valves: bool, shifter: int | None = None) -> None:
        self.joint, self.has_valves, self.shifter = joint, has_valves, shifter
        self.commands: list[tuple[float, float]] = []
        self.shifts: list[tuple[float, float]] = []
        self._stamps: list[float] = []
        self._readings: list[Floats] = []

    @property
    def span(self) -> tuple[float, float]:
        return min(self._stamps), max(self._stamps)

    def note_command(self, now: float, command: float) -> None:
        if command != (self.commands[-1][1] if self.commands else 0.0):
            self.commands.append((now, command))

    def note_readings(self, stamp: float, positions: Floats) -> None:
        """`positions` (7,) are NaN for the sensors that are not in this message."""
        self._stamps.append(stamp)
        self._readings.append(positions)

    def at(self, times: Floats) -> Floats:
        """q1 to q5 and the two `swings`, (n, 7), at `times` (n,); NaN for a sensor that was never heard."""
        stamps, positions = np.array(self._stamps), np.full((len(times), 7), math.nan)
        for sensor, readings in enumerate(np.array(self._readings).T):
            if (is_heard := np.isfinite(readings)).any():
                positions[:, sensor] = np.interp(times, stamps[is_heard], readings[is_heard])
        positions[:, 5:] = swings(positions)
        return positions
