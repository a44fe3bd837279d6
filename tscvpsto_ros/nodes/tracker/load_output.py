"""The `load_hang` and `load_estimate` outputs."""

from geometry_msgs.msg import Vector3
from std_msgs.msg import Header

from tscvpsto_msgs.msg import LoadEstimate, LoadHang
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.hang import tilt_of
from tscvpsto_ros.ros.conversion.messages import log_to_message
from tscvpsto_ros.ros.inputs import hang, load
from tscvpsto_ros.ros.runtime.node import RELIABLE, CraneNode


class LoadOutput:
    def __init__(self, node: CraneNode) -> None:
        self._node = node
        self._hangs = node.create_publisher(LoadHang, hang.TOPIC, RELIABLE)
        self._estimates = node.create_publisher(LoadEstimate, load.TOPIC, RELIABLE)

    def publish(self, tracker: Tracker) -> None:
        """The hang is left out while the tracker is still finding it, so that a planner waits for it."""
        estimator, weight = tracker.estimator, tracker.weighing.weight
        (x, y, z), offset = estimator.hang
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._node.base_frame)
        shared = {"header": header, "payload": log_to_message(estimator.log), "grip_offset": offset}
        self._estimates.publish(
            LoadEstimate(
                state=int(weight.state),
                mass=weight.mass,
                mass_deviation=weight.deviation,
                has_landed=tracker.has_landed,
                **shared,
            )
        )
        if estimator.knows_hang:
            down, is_learnt = Vector3(x=x, y=y, z=z), estimator.given_gravity is None
            self._hangs.publish(
                LoadHang(down=down, down_is_learnt=is_learnt, tilt_doubt=estimator.tilt_doubt, **shared)
            )


def load_values(tracker: Tracker) -> dict[str, object]:
    """For the diagnostics."""
    weight = tracker.weighing.weight
    return {
        "tilt (deg)": tilt_of(tracker.hang.down),
        "grip offset (m)": tracker.hang.grip_offset,
        "load": weight.state.name.lower(),
        "load mass (kg)": weight.mass,
        "load weighed by": "efforts" if tracker.weighing.uses_efforts else "joint angles",
    }
