"""A crane that shares no physics with the product: velocity servos, and a point mass on a string."""

import collections
import math

import numpy as np
from exact import axes

from tscvpsto_ros.sim.sensors import Sensors

STEP = 0.005


class ForeignPlant:
    """Each joint follows its command with a wrong gain, a delay and a lag, and nothing rings."""

    def __init__(self, crane, start, seed):
        rng = np.random.default_rng(seed)
        self.crane, self.time, self.joints, self.sensors = crane, 0.0, np.array(start), Sensors(crane, rng)
        self._gains, self._lags = rng.uniform(0.88, 1.12, 5), rng.uniform(0.06, 0.16, 5)
        self._commands = collections.deque([np.zeros(5)] * int(rng.integers(8, 20)))
        self._speeds = np.zeros(5)
        self._length = rng.uniform(1.0, 1.15) * crane.dynamics.hanging.drops[2]
        self._load = self._last_load = self.tip - (0, 0, self._length)

    @property
    def tip(self):
        return axes(self.crane, self.joints[None])[1][0]

    @property
    def sway(self):
        return math.degrees(math.acos(min((self.tip - self._load)[2] / self._length, 1.0)))

    def run(self, command, duration):
        """Returns the samples that arrive meanwhile, each as stamp, positions and delay."""
        samples = []
        for count in range(round(duration / STEP)):
            self._commands.append(command)
            self._speeds += STEP / self._lags * (self._gains * self._commands.popleft() - self._speeds)
            self.joints = self.joints + STEP * self._speeds
            # Verlet's step, and then back onto the sphere around the tip.
            tip, free = (
                self.tip,
                self._load + 0.9998 * (self._load - self._last_load) - (0, 0, 9.81 * STEP**2),
            )
            self._last_load, self._load = (
                self._load,
                tip + self._length * (free - tip) / np.linalg.norm(free - tip),
            )
            self.time += STEP
            if count % 4 == 3 or duration < 4 * STEP:
                taken = self.sensors.sample(self.time, self._positions(tip))
                samples += [(stamp, readings, self.time - stamp) for stamp, readings in taken]
        return samples

    def _positions(self, tip):
        x, y, z = (self._load - tip) / self._length
        cos, sin = math.cos(self.joints[0]), math.sin(self.joints[0])
        outward, across = math.atan2(x * cos + y * sin, -z), math.asin(y * cos - x * sin)
        return np.array([*self.joints, outward + math.pi / 2 - self.joints[1] - self.joints[2], across])
