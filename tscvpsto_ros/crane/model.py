"""Everything that is known about one crane."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Body
from tscvpsto_ros.crane.dynamics import Dynamics
from tscvpsto_ros.crane.grapple import Grapple, default_grapple
from tscvpsto_ros.crane.hydraulics import Cylinder, Pump
from tscvpsto_ros.crane.kinematics import Geometry
from tscvpsto_ros.crane.stability import Stability


class Limits(NamedTuple):
    """Each has shape (2, 5): the lower and the upper limit of each joint, in rad or m, and seconds."""

    position: Floats
    velocity: Floats
    acceleration: Floats


class Capacity(NamedTuple):
    """The most that the crane can exert either way, in N m; infinite where its file sets no limit."""

    lifting_moment: float = math.inf  # about the boom's pivot, the crane's own weight included
    slewing_torque: float = math.inf


@dataclass(frozen=True, eq=False)
class RosJoints:
    """How joints appear in ROS messages: ROS value = scale * model + offset."""

    names: tuple[str, ...]
    scale: Floats
    offset: Floats

    def to_ros(self, positions: Floats) -> Floats:
        return positions * self.scale + self.offset

    def to_model(self, positions: Floats) -> Floats:
        return (positions - self.offset) / self.scale


@dataclass(frozen=True, eq=False)
class Crane:
    """A validated crane file; see `load_crane`. Joints are in the order of `kinematics.JOINTS`."""

    name: str
    ros_joints: RosJoints
    geometry: Geometry
    limits: Limits
    cylinders: tuple[Cylinder, ...]
    pump: Pump
    body: Body
    dynamics: Dynamics
    wrapping: tuple[int, ...] = ()  # the joints whose encoders are declared to report only one turn
    capacity: Capacity = Capacity()
    filed_grapple: Grapple | None = None
    stability: Stability | None = None

    @property
    def grapple(self) -> Grapple:
        return self.filed_grapple or default_grapple(self.body)

    def with_open_jaws(self) -> "Crane":
        """This crane, with a body that has room for open jaws while it carries no log."""
        return replace(self, body=self.body._replace(open_jaws=self.grapple.open_capsule))

    @property
    def sensors(self) -> RosJoints:
        """The five actuated joints, then the two that the grapple hangs from."""
        own, hanging = self.ros_joints, self.dynamics.hanging
        return RosJoints(
            own.names + hanging.names, np.r_[own.scale, hanging.scale], np.r_[own.offset, hanging.offset]
        )
