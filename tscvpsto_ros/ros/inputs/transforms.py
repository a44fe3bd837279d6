"""Goals, clouds and maps in other frames: transformed through tf2_ros, or refused with both frames named."""

import contextlib
import math
import threading
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header

from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.world.transform import Transform

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

# tf2 hands out its latest transform for ever, even if the publisher has died.
MAX_TRANSFORM_AGE = 10.0  # s
_IN_FLIGHT = 1.0  # s for which transforms with the old time may still come after the clock was set back


def frame_name(frame_id: str, base_frame: str) -> str:
    """A header's frame without ROS 1's leading slash. An empty one means the base."""
    return frame_id.strip().lstrip("/") or base_frame


class Frames:
    """Brings stamped data into the base frame. It listens on its own thread, so a callback may wait on it."""

    def __init__(self, node: Node, base_frame: str) -> None:
        self.base_frame = frame_name(base_frame, base_frame)
        self._clock = node.get_clock()
        self._listener = _Listener(node) if tf2_ros else None

    def is_base(self, header: Header) -> bool:
        return frame_name(header.frame_id, self.base_frame) == self.base_frame

    def lookup(
        self, header: Header, what: str, code: ErrorCode = ErrorCode.FRAME_ERROR, wait: float = 0.0
    ) -> Transform:
        """The transform from the header's frame at its stamp, where 0 means the latest.

        Waits up to `wait` seconds for it. Raises `CraneError` with `code`, naming `what` and both frames.
        """
        if self.is_base(header):
            return Transform()
        frame = frame_name(header.frame_id, self.base_frame)
        try:
            return self._from_tf(frame, header.stamp.sec * 10**9 + header.stamp.nanosec, wait)
        except LookupError as cause:
            message = (
                f"the {what} is in frame '{frame}', not in the base frame '{self.base_frame}', and {cause}"
            )
            raise CraneError(code, message) from None

    def pose(self, stamped: PoseStamped, wait: float = 1.0) -> Pose:
        """A goal in the base frame. A zero or NaN quaternion stays so, for the caller to refuse."""
        if self.is_base(stamped.header):
            return stamped.pose
        transform = self.lookup(stamped.header, "goal", wait=wait)
        position, turn = stamped.pose.position, stamped.pose.orientation
        x, y, z = transform.apply(np.array([position.x, position.y, position.z])).tolist()
        pose = Pose(position=Point(x=x, y=y, z=z), orientation=turn)
        quaternion = np.array([turn.x, turn.y, turn.z, turn.w])
        if _is_rotation(quaternion):
            turned = Rotation.from_matrix(transform.rotation) * Rotation.from_quat(quaternion)
            pose.orientation = Quaternion(**dict(zip("xyzw", turned.as_quat().tolist(), strict=True)))
        return pose

    def map_transform(self, header: Header, wait: float = 0.0) -> Transform:
        """Where a map's frame is now. Its obstacles stay put while the truck drives, whatever its stamp."""
        return self.lookup(Header(frame_id=header.frame_id), "map", wait=wait)

    def close(self) -> None:
        if self._listener:
            self._listener.close()

    def _from_tf(self, frame: str, nanoseconds: int, wait: float) -> Transform:
        if self._listener is None:
            raise LookupError("tf2_ros is not installed to transform it")
        found = self._listener.find(self.base_frame, frame, Time(nanoseconds=max(nanoseconds, 0)), wait)
        stamp = found.header.stamp.sec + 1e-9 * found.header.stamp.nanosec
        now = 1e-9 * self._clock.now().nanoseconds
        if nanoseconds <= 0 < stamp and abs(now - stamp) > MAX_TRANSFORM_AGE:
            raise LookupError(
                f"the latest transform is stamped {stamp:.1f} s while the time here is {now:.1f} s; "
                "is its publisher running, with the same use_sim_time?"
            )
        shift, turn = found.transform.translation, found.transform.rotation
        translation = np.array([shift.x, shift.y, shift.z])
        quaternion = np.array([turn.x, turn.y, turn.z, turn.w])
        if not (_is_rotation(quaternion) and np.isfinite(translation).all()):
            raise LookupError("the transform between them is not valid")
        return Transform(Rotation.from_quat(quaternion).as_matrix(), translation)


def _is_rotation(quaternion: np.ndarray) -> bool:
    return bool(1e-6 < np.abs(quaternion).max() < 1e100)


class _Listener:
    """A tf2 buffer, fed by a node of its own that keeps the owner's remappings."""

    def __init__(self, owner: Node) -> None:
        name = f"_{owner.get_name()}_tf"
        self._node = Node(
            name,
            context=owner.context,
            namespace=owner.get_namespace(),
            # A launch file's own name for the owner would otherwise rename this node too.
            cli_args=["--ros-args", "-r", f"__node:={name}"],
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._buffer = tf2_ros.Buffer()
        self._subscriptions = tf2_ros.TransformListener(self._buffer, self._node)
        self._clock, self._last_time = owner.get_clock(), 0
        self._executor = SingleThreadedExecutor(context=owner.context)
        self._executor.add_node(self._node)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._closed = False
        self._thread.start()

    def find(self, target: str, source: str, when: Time, wait: float) -> Any:
        deadline = time.monotonic() + wait
        while True:
            try:
                return self._buffer.lookup_transform_core(target, source, when)
            except tf2_ros.TransformException as error:
                if time.monotonic() >= deadline:
                    raise LookupError(f"tf2 cannot transform it: {str(error).strip()}") from None
            time.sleep(0.01)

    def close(self) -> None:
        self._closed = True
        self._executor.wake()
        self._thread.join()
        self._executor.shutdown()
        self._node.destroy_node()

    def _spin(self) -> None:
        clear_again_at = math.inf
        while not self._closed and self._node.context.ok():
            try:
                with contextlib.suppress(ExternalShutdownException):
                    self._executor.spin_once(0.5)
            except Exception:
                # rclpy raises several kinds of error when its context ends during a wait.
                if self._node.context.ok():
                    raise
            now = self._clock.now().nanoseconds
            if now < self._last_time - 10**9:
                self._buffer.clear()  # it would refuse all that follows as old
                clear_again_at = time.monotonic() + _IN_FLIGHT
            elif time.monotonic() > clear_again_at:
                self._buffer.clear()
                clear_again_at = math.inf
            self._last_time = now
