"""A motion of the five joints: the cubic Hermite curve through its points, as ROS controllers read it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import ErrorCode, InputError

MAX_POINTS = 100_000
MAX_DURATION = 3600.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Points in the order slew, boom, arm, telescope, rotator, in rad or m and seconds."""

    times: Floats  # (n,) from 0, strictly increasing
    positions: Floats  # (n, 5)
    velocities: Floats  # (n, 5)

    def __post_init__(self) -> None:
        for name in ("times", "positions", "velocities"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float, order="C"))
        cause = self._fault()
        if cause:
            raise InputError(f"a trajectory {cause}", ErrorCode.INVALID_TRAJECTORY)

    def _fault(self) -> str:
        count = self.times.size
        if self.times.ndim != 1 or not 2 <= count <= MAX_POINTS:
            return f"needs 2 to {MAX_POINTS} points, got {count}"
        if not self.positions.shape == self.velocities.shape == (count, 5):
            return "needs five positions and five velocities at each point"
        if not all(np.isfinite(values).all() for values in (self.times, self.positions, self.velocities)):
            return "must hold finite numbers only"
        if self.times[0] != 0 or (np.diff(self.times) <= 0).any():
            return "needs times that start at 0 and strictly increase"
        return f"may last {MAX_DURATION:g} s, not {self.duration:g}" if self.duration > MAX_DURATION else ""

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(self.times[-1])

    def cubics(self) -> Floats:
        """Each segment's coefficients of 1, τ, τ² and τ³, shape (n - 1, 4, 5); τ is the time into it."""
        step = np.diff(self.times)[:, None]
        slope, first, last = np.diff(self.positions, axis=0) / step, self.velocities[:-1], self.velocities[1:]
        square, cube = (3 * slope - 2 * first - last) / step, (first + last - 2 * slope) / step**2
        return np.stack([self.positions[:-1], first, square, cube], axis=1)

    def sample(self, times: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Positions, velocities and accelerations, each (..., 5). Outside its times, the ends are held."""
        asked = np.asarray(times, dtype=float)
        clipped = np.clip(asked, 0.0, self.duration)
        segment = np.minimum(np.searchsorted(self.times, clipped, side="right"), len(self.times) - 1) - 1
        c0, c1, c2, c3 = np.moveaxis(self.cubics()[segment], -2, 0)
        tau, inside = (clipped - self.times[segment])[..., None], (asked == clipped)[..., None]
        return (
            c0 + tau * (c1 + tau * (c2 + tau * c3)),
            inside * (c1 + tau * (2 * c2 + 3 * tau * c3)),
            inside * (2 * c2 + 6 * tau * c3),
        )
