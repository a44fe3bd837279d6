"""A posture in which a simulated crane can start."""

import itertools

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.kinematics import ROTATOR, SLEW
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, InputError
from tscvpsto_ros.planning.problem import pose_problem
from tscvpsto_ros.world.field import DistanceField

_PARKING_ROOM = 0.4  # m


def parked_posture(crane: Crane, field: DistanceField, log: Log | None = None) -> Floats:
    """Five joints with the boom raised, well clear of the scene."""
    lower, upper = crane.limits.position
    for boom, arm, slew in itertools.product((0.6, 0.8, 0.4), (0.4, 0.6, 0.2), np.linspace(0, 0.95, 12)):
        for side in (1, -1):
            joints = lower + (upper - lower) * np.array([0.5, boom, arm, 0.1, 0.5])
            joints[SLEW] += side * slew * (upper[SLEW] - joints[SLEW])
            joints[ROTATOR] = np.clip(0.0, lower[ROTATOR], upper[ROTATOR])
            try:
                if pose_problem(crane, field, log, 0.0, joints).room.min() >= _PARKING_ROOM:
                    return joints
            except CraneError:
                continue
    raise InputError("the scene leaves no room to park the crane; give its joints in the parameter start")
