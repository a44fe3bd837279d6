"""Drives that close their own loop, for a crane file that gives `resonance` and `damping_ratio`.

Each joint carries its weight without sinking, and has one resonance in every posture:

    q̈ = ω² (x − q) − 2 ζ ω q̇,  with ẋ = u.

Inertia and weight are those with the load at rest, so its swing, like a contact, does move the joints.
"""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.sim.cylinders import Cylinders
from tscvpsto_ros.sim.mechanics import Mechanics
from tscvpsto_ros.sim.mjcf import STEP
from tscvpsto_ros.sim.oil import END, relief


class Servo:
    """Stands in for `Oil`. The cylinders' stiffness, damping and relief are for each unit of inertia."""

    survey_steps = 4

    def __init__(self, crane: Crane, cylinders: Cylinders) -> None:
        self.armature: Floats = np.zeros(5)
        omega = np.sqrt(cylinders["stiffness"])
        ratio = cylinders["damping"] / (2 * omega)
        # An explicit step cannot follow a faster resonance, and nothing else here would notice one.
        omega = np.minimum(omega, 0.5 / STEP / np.maximum(ratio, 1))
        cylinders["stiffness"], cylinders["damping"] = omega**2, 2 * ratio * omega
        cylinders["relief"] = relief(crane, cylinders["damping"], 1.0)
        self._cylinders, self._inertia, self._accelerations = cylinders, np.zeros((5, 5)), np.zeros(5)

    def start(self, mechanics: Mechanics) -> None:
        self.survey(mechanics)
        cylinders = self._cylinders
        cylinders["position"], cylinders["load"] = mechanics.positions[:5], cylinders["weight"]

    def survey(self, mechanics: Mechanics) -> None:
        self._inertia[:], self._cylinders["weight"] = mechanics.survey()

    def push(self, mechanics: Mechanics) -> None:
        """Set the forces for the next step."""
        _accelerate(self._cylinders, mechanics.qpos, mechanics.qvel, self._accelerations)
        _push(self._cylinders, self._inertia, self._accelerations, mechanics.applied)


@leaf_kernel
def _accelerate(cylinders: Cylinders, qpos: Floats, qvel: Floats, accelerations: Floats) -> None:
    for joint in range(5):
        cylinder = cylinders[joint]
        position, play = qpos[cylinder.dof], cylinder.backlash
        strain = cylinder.strain + STEP * cylinder.speed - (position - cylinder.position)
        reach = 0.0 if cylinder.is_blocked else cylinder.relief / cylinder.stiffness + play
        # A piston at the end of its stroke pushes on its own cylinder, not on the crane.
        least = -reach if position > cylinder.range[0] + END else 0.0
        most = reach if position < cylinder.range[1] - END else 0.0
        cylinder.strain, cylinder.position = min(max(strain, least), most), position
        taken_up = cylinder.strain - min(max(cylinder.strain, -play), play)
        accelerations[joint] = cylinder.stiffness * taken_up - cylinder.damping * qvel[cylinder.dof]


@leaf_kernel
def _push(cylinders: Cylinders, inertia: Floats, accelerations: Floats, applied: Floats) -> None:
    for joint in range(5):
        cylinder = cylinders[joint]
        cylinder.load = cylinder.weight
        for other in range(5):
            cylinder.load += inertia[joint, other] * accelerations[other]
        applied[cylinder.dof] = cylinder.load
