"""The panel's speed dial and jog buttons."""

import math
import time

from geometry_msgs.msg import TwistStamped
from rclpy.node import Node
from std_msgs.msg import Float64

from tscvpsto_msgs.msg import TrackerStatus
from tscvpsto_ros.control.supervision.jogging import JOG
from tscvpsto_ros.nodes.panel.reports import Reports
from tscvpsto_ros.ros.inputs.speed_scale import TOPIC
from tscvpsto_ros.ros.runtime.node import LATCHED, RELIABLE

# Each button's velocity along x, y and z of the base in m/s, and of the yaw in rad/s.
JOGS = {
    "X −": (-0.4, 0.0, 0.0, 0.0),
    "X +": (0.4, 0.0, 0.0, 0.0),
    "Y −": (0.0, -0.4, 0.0, 0.0),
    "Y +": (0.0, 0.4, 0.0, 0.0),
    "Down": (0.0, 0.0, -0.3, 0.0),
    "Up": (0.0, 0.0, 0.3, 0.0),
    "Turn −": (0.0, 0.0, 0.0, -0.3),
    "Turn +": (0.0, 0.0, 0.0, 0.3),
}
_ANSWER_TIME = 1.5  # s in which the tracker's diagnostics show a new scale


class Driving:
    def __init__(self, node: Node, reports: Reports) -> None:
        self._reports, self._scaled_at, self._held = reports, -math.inf, ""
        self._scales = node.create_publisher(Float64, TOPIC, LATCHED)
        self._jogs = node.create_publisher(TwistStamped, "jog", RELIABLE)

    @property
    def scale(self) -> float | None:
        """As the tracker has it, unless that is not known or is about to change."""
        value = self._reports.values("tracker").get("speed scale")
        return float(value) if value and time.monotonic() - self._scaled_at > _ANSWER_TIME else None

    @property
    def may_jog(self) -> bool:
        reports = self._reports
        tracker, valves = reports.tracker.fresh, reports.valves.fresh
        if tracker is None or reports.lost or reports.is_loading or (valves and not valves.enabled):
            return False
        return bool(tracker.state == TrackerStatus.IDLE or tracker.trajectory == JOG)

    def set_scale(self, scale: float) -> None:
        self._scaled_at = time.monotonic()
        self._scales.publish(Float64(data=scale))

    def hold(self, button: str) -> None:
        """Call it regularly with the one of JOGS that is held down, or with nothing."""
        if button or self._held:
            # Without a stamp, as this computer's clock need not agree with the crane's.
            jog = TwistStamped()
            linear, angular = jog.twist.linear, jog.twist.angular
            linear.x, linear.y, linear.z, angular.z = JOGS.get(button, (0.0,) * 4)
            self._jogs.publish(jog)
        self._held = button
