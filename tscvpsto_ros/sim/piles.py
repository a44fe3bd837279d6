"""Logs drawn at random for a scene. They are laid roughly as they would lie, and settle in the simulator."""

import math

import numpy as np

from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.world.scene import Box, LooseLog

# All assumed, but the taper and the least density, which are those of Sideris and others.
_TAPER, _DENSITIES = 0.01, (600.0, 900.0)
_SKEW, _STAGGER = 0.015, 0.08  # standard deviations of a log's yaw in rad, and of its ends in m
_DROP = 0.02  # m


def random_pile(
    rng: np.random.Generator,
    area: Box,
    floor: float,
    count: int,
    width: float,
    length: float = 4.0,
    diameters: tuple[float, float] = (0.15, 0.35),
) -> tuple[LooseLog, ...]:
    """`count` logs along the x of `area`, heaped on the height `floor`, at most `width` metres across.

    Each takes the lowest of some places, which lie nearer to the middle as the pile grows.
    """
    laid, logs = np.empty((0, 3)), []
    for diameter in rng.uniform(*diameters, count):
        radius = diameter / 2 + _DROP
        asides = np.linspace(-1.0, 1.0, 200) * (width / 2 - radius)
        squares = (laid[:, 2] + radius) ** 2 - (asides[:, None] - laid[:, 0]) ** 2
        rests = np.where(squares > 0, laid[:, 1] + np.sqrt(squares.clip(0.0)), 0.0).max(
            axis=1, initial=radius
        )
        best = int((rests + rng.uniform(0.35, 0.6) * np.abs(asides - rng.normal(0.0, 0.1))).argmin())
        laid = np.vstack([laid, (asides[best], rests[best], diameter / 2)])
        place = complex(rng.normal(0.0, _STAGGER), asides[best]) * np.exp(1j * area.yaw)
        centre = np.array([area.center[0] + place.real, area.center[1] + place.imag, floor + rests[best]])
        yaw = math.remainder(area.yaw + rng.normal(0.0, _SKEW) + math.pi * rng.integers(2), 2 * math.pi)
        logs.append(LooseLog(random_log(rng, length, diameter), centre, yaw, _TAPER))
    return tuple(logs)


def random_log(rng: np.random.Generator, length: float, diameter: float) -> Log:
    return Log(length, float(diameter), rng.uniform(*_DENSITIES) * math.pi * diameter**2 / 4 * length)
