"""The `jog` and `jog_joints` inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.supervision.stick import TIMEOUT, Stick
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.ros.conversion.messages import named_values, seconds
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import SENSOR, CraneNode

_LATEST = QoSProfile(depth=1, reliability=SENSOR.reliability)
_ABSURD = 10.0  # m/s or rad/s: more is a wrong unit, and less is only too fast


class JogInput:
    """Pushes the tracker's `stick()`. A command that cannot be used releases it, and says why."""

    def __init__(self, node: CraneNode, frames: Frames, stick: Callable[[], Stick]) -> None:
        self._node, self._frames, self._stick = node, frames, stick
        self._logged = ""
        node.create_subscription(TwistStamped, "jog", lambda each: self._hear(each, self._of_tip), _LATEST)
        node.create_subscription(
            JointState, "jog_joints", lambda each: self._hear(each, self._of_joints), _LATEST
        )

    def refusal(self) -> str:
        """Why the last command moved nothing, or no further; logged when it is new."""
        refusal = self._stick().refusal
        words = f"the jog is refused: {refusal}" if refusal else ""
        if words and words != self._logged:
            self._node.get_logger().warning(words, throttle_duration_sec=0.5)
        self._logged = words
        return words

    def _hear(self, message: Any, read: Callable[[Any], Floats]) -> None:
        now, stamp, stick = self._node.now(), seconds(message.header.stamp), self._stick()
        try:
            if stamp and abs(now - stamp) > TIMEOUT:
                raise CraneError(ErrorCode.CLOCK_ERROR, self._node.clock_mismatch("it", stamp))
            with np.errstate(all="ignore"):
                wish = read(message)
            if not (np.abs(wish) <= _ABSURD).all():
                raise InputError(f"its velocities must be finite, and at most {_ABSURD:g} m/s or rad/s")
            stick.push(now, wish)
        except CraneError as error:
            stick.refuse(error)

    def _of_tip(self, message: TwistStamped) -> Floats:
        linear, angular = message.twist.linear, message.twist.angular
        if angular.x or angular.y:
            raise InputError("the grapple hangs freely, so angular.x and angular.y must be 0")
        rotation = self._frames.lookup(Header(frame_id=message.header.frame_id), "jog").rotation
        return np.append(rotation @ (linear.x, linear.y, linear.z), rotation[2, 2] * angular.z)

    def _of_joints(self, message: JointState) -> Floats:
        joints = self._node.crane.ros_joints
        return named_values(message.name, message.velocity, joints, np.zeros(5), "velocity") / joints.scale
