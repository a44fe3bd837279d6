"""The figures and the state of the five cylinders, as one array of records that the kernels share."""

from typing import Any

import numpy as np

from tscvpsto_ros.crane.dynamics import Dynamics
from tscvpsto_ros.crane.kinematics import BOOM, SLEW
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.sim.builds import DROOP_LOAD, LATEST, Build
from tscvpsto_ros.sim.mjcf import DRIVEN, STEP

Cylinder = Any  # one record
Cylinders = Any  # (5,) records

LEVER_POINTS = 200
QUEUE_STEPS = round(LATEST / STEP) + 1

# Positions are in rad or m, and forces in N m or N.
_RECORD = np.dtype(
    [
        ("dof", np.int64),  # the joint's index in MuJoCo
        ("range", float, 2),
        ("levers", float, LEVER_POINTS),  # the cylinder's travel for a unit of the joint's, over that range
        ("areas", float, 2),  # m², extending and retracting
        (
            "capacity",
            float,
            2,
        ),  # the most force with which the pump drives it: the negative way, the positive
        ("easing", float),  # the share of a change in flow that passes the lag in one step
        ("stiffness", float),
        ("damping", float),
        ("late", np.int64),  # steps
        ("droop", float),  # share of the speed for each unit of load
        ("creep", float),
        ("backlash", float),  # to either side of the middle
        ("hoses", float),  # 1, or -1 if they are swapped
        ("is_blocked", np.bool_),
        ("weight", float),  # the force that holds the joint still
        ("relief", float),  # how much more than that the oil can push
        ("queue", float, QUEUE_STEPS),  # m³/s of the last steps, in a ring
        ("speed", float),  # u, after the lag
        ("fed", float),  # what the oil took of u in the last step
        ("position", float),  # of the joint, at the last step
        ("strain", float),  # how far the oil is ahead of the piston: τ / k
        ("play", float),  # how far the piston is ahead of the joint
        ("load", float),  # the force on the joint
    ],
    align=True,
)


def make_cylinders(crane: Crane, dynamics: Dynamics, build: Build) -> Cylinders:
    """At rest and without a load."""
    cylinders = np.zeros(5, _RECORD)
    cylinders["dof"], cylinders["range"], cylinders["hoses"] = DRIVEN, crane.limits.position.T, 1.0
    for record, cylinder in zip(cylinders, crane.cylinders, strict=True):
        record["levers"] = lever_arm(cylinder.linkage, np.linspace(*record["range"], num=LEVER_POINTS))  # type: ignore[call-overload]
        record["areas"] = cylinder.extend_area, cylinder.retract_area
    cylinders["capacity"] = np.inf
    cylinders["capacity"][SLEW] = crane.capacity.slewing_torque
    cylinders["capacity"][BOOM, 1] = crane.capacity.lifting_moment
    cylinders["easing"] = 1 - np.exp(-STEP / np.maximum(dynamics.lag, 1e-6))
    cylinders["stiffness"], cylinders["damping"] = dynamics.stiffness, dynamics.damping
    cylinders["late"] = np.rint(np.array(build.late) / STEP)
    cylinders["backlash"] = np.array(build.backlash) / 2
    cylinders["droop"][BOOM], cylinders["creep"][BOOM] = build.droop / DROOP_LOAD, build.creep
    return cylinders
