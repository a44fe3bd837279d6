"""Oil of constant stiffness between each valve and its joint.

    dτ/dt = k (u − q̇)        M(q) q̈ + c(q, q̇) + g(q) = τ − d q̇

The step h is Newmark's, which is stable for any k and d. MuJoCo's velocities lie between its steps: v before
step n, and v' = v + h q̈ after it. The force in that step is

    β τ(n+1) + (1 − β − α) τ(n) + α τ(n−1) − d (γ v' + (1 − γ) v)
        = τ(n) + h k (β (u' − v) − α (u − v)) − d v − (β h² k + γ h d) q̈.

The last term acts like an inertia, so MuJoCo takes it as the joint's armature. It then solves for all joints,
end stops and contacts together.
"""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.sim.cylinders import Cylinder, Cylinders
from tscvpsto_ros.sim.mechanics import Mechanics
from tscvpsto_ros.sim.mjcf import STEP

END = 1e-4  # rad or m from a limit within which a piston is at the end of its stroke

_RELIEF = 8.0  # times a joint's acceleration limit: the most that its oil can push
# Just over a half, so that a ring too fast for the step dies. At 2 Hz it adds 0.0006 to the damping ratio.
_GAMMA = 0.52
_BETA = (_GAMMA + 0.5) ** 2 / 4
_ALPHA = 0.5 + _BETA - _GAMMA


def relief(crane: Crane, damping: Floats, inertia: Floats | float) -> Floats:
    """The force (5,) beyond its weight at which each joint's relief valve opens. It is assumed."""
    speed, acceleration = (np.abs(limit).max(axis=0) for limit in crane.limits[1:])
    return np.asarray(1.5 * damping * speed + _RELIEF * acceleration * inertia)


class Oil:
    """Turns each cylinder's `speed` into a force on its joint.

    Attributes:
        armature: (5,) what the step adds to each joint's inertia.
    """

    survey_steps = 100  # only the relief valves and the pistons' ends need the weight and the inertia

    def __init__(self, crane: Crane, cylinders: Cylinders) -> None:
        self._cylinders = cylinders
        self.armature: Floats = STEP * (_BETA * STEP * cylinders["stiffness"] + _GAMMA * cylinders["damping"])
        self._relief_by_speed = relief(crane, cylinders["damping"], 0.0)
        self._relief_by_inertia = relief(crane, np.zeros(5), 1.0)

    def start(self, mechanics: Mechanics) -> None:
        """Compress the oil until it carries the crane as that stands."""
        cylinders = self._cylinders
        self.survey(mechanics)
        weight = cylinders["load"] = cylinders["weight"]
        cylinders["position"], cylinders["strain"] = mechanics.positions[:5], weight / cylinders["stiffness"]
        cylinders["play"] = cylinders["backlash"] * np.sign(weight.round(3))

    def survey(self, mechanics: Mechanics) -> None:
        inertia, self._cylinders["weight"] = mechanics.survey()
        self._cylinders["relief"] = self._relief_by_speed + self._relief_by_inertia * inertia.diagonal()

    def push(self, mechanics: Mechanics) -> None:
        """Set the forces for the next step."""
        _push(self._cylinders, mechanics.qpos, mechanics.qvel, mechanics.applied)


@leaf_kernel
def _push(cylinders: Cylinders, qpos: Floats, qvel: Floats, applied: Floats) -> None:
    for joint in range(5):
        cylinder = cylinders[joint]
        position, velocity = qpos[cylinder.dof], qvel[cylinder.dof]
        _compress(cylinder, position)
        before, cylinder.fed = cylinder.fed, _admit(cylinder, position)
        force = cylinder.stiffness * cylinder.strain
        slip, is_free = _cross_play(cylinder, force, velocity)
        piston = velocity + slip
        ahead = _BETA * (cylinder.fed - piston) - _ALPHA * (before - piston)
        cylinder.fed -= slip
        cylinder.load = 0.0 if is_free else force - cylinder.damping * piston
        applied[cylinder.dof] = 0.0 if is_free else cylinder.load + STEP * cylinder.stiffness * ahead


@inline_kernel
def _compress(cylinder: Cylinder, position: float) -> None:
    """Book the last step's oil against the way that the joint went. The relief valve spills the excess."""
    strain = cylinder.strain + STEP * cylinder.fed - (position - cylinder.position)
    least = (min(cylinder.weight, 0.0) - cylinder.relief) / cylinder.stiffness
    most = (max(cylinder.weight, 0.0) + cylinder.relief) / cylinder.stiffness
    cylinder.strain = min(max(strain, min(least, cylinder.strain)), max(most, cylinder.strain))
    cylinder.position = position


@inline_kernel
def _admit(cylinder: Cylinder, position: float) -> float:
    """The u that the cylinder takes. A piston at its end pushes on its own cylinder, not on the crane."""
    if cylinder.is_blocked:
        return 0.0
    way = np.sign(cylinder.speed)
    if way * (cylinder.range[int(way > 0)] - position) > END:
        return float(cylinder.speed)
    carrying = cylinder.weight / cylinder.stiffness
    if abs(cylinder.speed) > END / STEP and way * (cylinder.strain - carrying) > 0:
        cylinder.strain = carrying
    return 0.0


@inline_kernel
def _cross_play(cylinder: Cylinder, force: float, velocity: float) -> tuple[float, bool]:
    """Move the piston within the backlash. Returns its velocity against the joint, and whether it is free.

    A free piston has no mass, so τ = d ẋ, and the joint feels neither the oil nor its damping.
    """
    if cylinder.backlash == 0.0:
        return 0.0, False
    spring = STEP * cylinder.stiffness
    free = cylinder.play + STEP * ((force + spring * cylinder.fed) / (cylinder.damping + spring) - velocity)
    before, cylinder.play = cylinder.play, min(max(free, -cylinder.backlash), cylinder.backlash)
    return (cylinder.play - before) / STEP, abs(free) < cylinder.backlash
