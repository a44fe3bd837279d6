"""The simulated crane is not the crane that the controller believes in."""

from dataclasses import replace

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import Dynamics


class Mismatch:
    """Draws figures that are off by between half of `spread` and all of it, each up or down."""

    def __init__(self, rng: np.random.Generator, spread: float) -> None:
        self._rng = rng
        self._spread = spread

    def __call__(self, values: Floats | float) -> Floats:
        shape = np.shape(values)
        error = self._rng.uniform(0.5, 1.0, shape) * self._rng.choice((-1.0, 1.0), shape)
        return np.asarray(values * (1.0 + self._spread * error))

    def dynamics(self, nominal: Dynamics) -> Dynamics:
        """Actuators, masses, friction and spool speeds. Flows and dead bands are drawn for each port."""
        hanging, valves = nominal.hanging, nominal.valves
        below = hanging.link_length + self(hanging.drops[1:] - hanging.link_length)
        return replace(
            nominal,
            dead_time=self(nominal.dead_time),
            lag=self(nominal.lag),
            resonance=self(nominal.resonance),
            damping_ratio=self(nominal.damping_ratio),
            link_masses=self(nominal.link_masses),
            hanging=replace(
                hanging,
                viscous=self(hanging.viscous),
                coulomb=self(hanging.coulomb),
                masses=self(hanging.masses),
                drops=np.append(self(hanging.drops[0]), below),
                gyration=float(self(hanging.gyration)),
            ),
            valves=replace(
                valves, open_time=float(self(valves.open_time)), close_time=float(self(valves.close_time))
            ),
        )
