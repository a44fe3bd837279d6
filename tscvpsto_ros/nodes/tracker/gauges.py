"""What `joint_states` may say of the load: the joints' efforts, and a sensor on the jaws."""

import math

import numpy as np
from sensor_msgs.msg import JointState

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.model import Crane


def efforts_in(message: JointState, crane: Crane) -> Floats:
    """(5,) in model units, with NaN where there is none. Drivers fill in zeros for what they lack."""
    given = (
        dict(zip(message.name, message.effort, strict=False))
        if len(message.effort) == len(message.name)
        else {}
    )
    efforts = np.array([given.get(name) or math.nan for name in crane.ros_joints.names])
    return np.asarray(efforts * crane.ros_joints.scale)


def closure_in(message: JointState, name: str, readings: tuple[float, ...]) -> float:
    """From 0 for open jaws to 1, or NaN. The joint `name` has the two `readings` when open and when shut."""
    position = dict(zip(message.name, message.position, strict=False)).get(name, math.nan)
    closure = (position - readings[0]) / (readings[1] - readings[0])
    return float(closure) if -0.2 < closure < 1.2 else math.nan
