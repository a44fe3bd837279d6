"""Step responses that its owners measured on the AIT crane, and the same steps on the simulator.

The figures are from Geryyy/crane_model (Apache-2.0), test/step_response_fixture.json. Each is the velocity
after a step between two speeds, as a share of the step: a mean of 4 to 8 steps, which scatter by up to 0.19.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from rigid import inertias
from scipy.optimize import brentq

from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.scene import Scene

TIMES = (0.06, 0.10, 0.15, 0.20, 0.30, 0.45, 0.60, 0.90, 1.20)  # s after the step
_SPEEDS = (0.2, 0.4)  # shares of the velocity limit, before the step and after it
_RUN_UP = 1.0  # s


class Measured(NamedTuple):
    shares: tuple[float, ...]
    inertia: float  # of the joint, with all others held
    posture: tuple[float, ...]
    # The arm's angles between which our crane has that inertia, if the posture changes it.
    arm_range: tuple[float, float] | None = None


MEASURED = {
    "slew": Measured(
        (0.01, 0.02, 0.13, 0.33, 0.87, 1.42, 1.33, 0.75, 1.04), 4251, (0, 0, 0, 0, 0), (0.0, 1.5)
    ),
    "boom": Measured((0.05, 0.01, 0.35, 0.70, 1.19, 0.90, 0.93), 4855, (0, 0.38, 0, 0, 0), (0.0, 1.5)),
    "arm": Measured((0.03, 0.08, 0.70, 1.04, 0.87, 0.88, 0.89), 5923, (0, 0.51, 0, 0, 0), (1.0, 2.8)),
    "telescope": Measured((0.01, 0.01, -0.01, 0.08, 0.84, 1.22, 1.05), 422, (0, 0.51, 2.57, 2.32, 0)),
    "rotator": Measured((0.02, 0.02, 0.12, 0.33, 0.76, 0.95, 0.98), 49.6, (0, 0.52, 2.61, 0.19, 0)),
}


def unbounded(crane):
    """A crane that folds further than its limits, and is too thin to touch itself there."""
    position = crane.limits.position.copy()
    position[0, 1:4] = -0.2, 0.0, -0.5
    # The arm's own linkage passes its dead centre on the way, and a step's share does not depend on it.
    arm = replace(crane.cylinders[2], linkage=crane.cylinders[3].linkage)
    return replace(
        crane,
        limits=crane.limits._replace(position=position),
        cylinders=(*crane.cylinders[:2], arm, *crane.cylinders[3:]),
        body=crane.body._replace(radii=np.full_like(crane.body.radii, 1e-3)),
    )


def posture(crane, name):
    """The joints (5,) at which that joint's inertia is the measured one, if any are."""
    measured, joints = MEASURED[name], np.array(MEASURED[name].posture, dtype=float)

    def excess(arm):
        joints[2] = arm
        return inertias(crane, joints)[JOINTS.index(name)] - measured.inertia

    if measured.arm_range:
        joints[2] = brentq(excess, *measured.arm_range)
    return joints


def simulated(crane, name, build="identified"):
    """The shares at the measured times: the mean of a step in each direction."""
    joint, times, shares = JOINTS.index(name), TIMES[: len(MEASURED[name].shares)], []
    for limit in crane.limits.velocity[:, joint]:
        before, after = (share * limit for share in _SPEEDS)
        # Less a run without the step, which takes away what is left of the run-up's ringing.
        stepped, steady = (_velocities(crane, name, build, before, each, times) for each in (after, before))
        shares.append((stepped - steady) / (after - before))
    return np.mean(shares, axis=0)


def _velocities(crane, name, build, before, after, times):
    joint, start = JOINTS.index(name), posture(crane, name)
    cylinder = crane.cylinders[joint]
    lever = lever_arm(cylinder.linkage, start[joint])
    start[joint] -= before * _RUN_UP
    machine = SimulatedCrane(crane, Scene(), start, mismatch=0.0, build=build)
    valve, velocities = machine.valves[joint], []
    for tick in range(round(100 * (_RUN_UP + times[-1]))):
        speed = before if tick < 100 * _RUN_UP else after
        flow = abs(speed * lever) * (cylinder.extend_area if speed > 0 else cylinder.retract_area)
        band = valve.dead_band[0]
        valve.command(machine.time, math.copysign(band + (1 - band) * flow / valve.rated[0], speed))
        machine.advance(machine.time + 0.01)
        velocities.append(machine.velocities[joint])
    assert machine.self_contacts == machine.end_stop_hits == 0
    return np.array([velocities[round(100 * (_RUN_UP + time)) - 1] for time in times])
