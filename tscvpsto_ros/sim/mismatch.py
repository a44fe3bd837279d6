"""The simulated crane is not the crane that the controller believes in."""

from dataclasses import replace

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import Dynamics
from tscvpsto_ros.sim.builds import LATEST, Build


class Mismatch:
    """Draws figures that are off by between half of `spread` and all of it, each up or down."""

    def __init__(self, rng: np.random.Generator, spread: float) -> None:
        self._rng = rng
        self._spread = spread

    def __call__(self, values: Floats | float) -> Floats:
        shape = np.shape(values)
        error = self._rng.uniform(0.5, 1.0, shape) * self._rng.choice((-1.0, 1.0), shape)
        return np.asarray(values * (1.0 + self._spread * error))

    def wear(self, nominal: Build) -> Build:
        """A build's signs of wear. Its pump and its encoders stay as they are."""
        return replace(
            nominal,
            hysteresis=float(self(nominal.hysteresis)),
            backlash=tuple(self(np.array(nominal.backlash)).tolist()),
            late=tuple(np.minimum(self(np.array(nominal.late)), LATEST).tolist()),
            droop=float(self(nominal.droop)),
            creep=float(self(nominal.creep)),
        )

    def dynamics(self, nominal: Dynamics) -> Dynamics:
        """Actuators, masses, friction and spool speeds. Flows and dead bands are drawn for each port."""
        hanging, valves = nominal.hanging, nominal.valves
        below = hanging.link_length + self(hanging.drops[1:] - hanging.link_length)
        dead_time, lag = self(nominal.dead_time), self(nominal.lag)
        on_stiffness, on_damping = self(np.ones(5)), self(np.ones(5))
        if nominal.is_servo:
            # Its file gives ω and ζ, so those are drawn: k = ω², and d = 2 ζ ω.
            on_stiffness, on_damping = on_stiffness**2, on_stiffness * on_damping
        return replace(
            nominal,
            dead_time=dead_time,
            lag=lag,
            stiffness=on_stiffness * nominal.stiffness,
            damping=on_damping * nominal.damping,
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
