"""The `distance_field` input, with a socket and a thread of its own so that no map holds up the node."""

import math
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from tscvpsto_msgs import msg
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.conversion.field_message import field_from_bytes
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.inputs.keep_out import ZoneInput
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.allocator import return_large_blocks
from tscvpsto_ros.ros.runtime.forward_clock import ForwardClock
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode
from tscvpsto_ros.ros.runtime.parameters import Parameters, parameter
from tscvpsto_ros.ros.runtime.side_node import SideNode
from tscvpsto_ros.ros.runtime.without_gil import PolledSubscription
from tscvpsto_ros.world.field import UNKNOWN_SPACE, DistanceField, empty_field
from tscvpsto_ros.world.repair import warm_up_repair
from tscvpsto_ros.world.scene import load_zones
from tscvpsto_ros.world.transform import Transform, transform_field
from tscvpsto_ros.world.zones import Zone

_TOPIC = "distance_field"
_POLL_PERIOD = 0.02
_MATCH_PERIOD = 0.25
# A map in another frame is placed anew once that frame has moved this far, in metres.
_MAX_DRIFT = 0.01


@dataclass(frozen=True)
class MapParameters(Parameters):
    """For the nodes that keep the crane clear of a map."""

    unknown_space: str = parameter(
        "blocked", "How to read unknown voxels, space outside the map, and no map", choices=UNKNOWN_SPACE
    )
    max_map_age: float = parameter(
        300.0, "Seconds until a map is stale; one stamped 0 is static and never is", within=(0.1, 1e9)
    )


class _Placed(NamedTuple):
    """A map in the base frame."""

    stamp: float  # s; 0 for a static one
    set_back: float  # s by which the clock had been set back when it came
    field: DistanceField


class MapInput:
    """The latest map in the base frame. A field is never changed, so whoever holds one has a snapshot."""

    def __init__(self, node: CraneNode, params: MapParameters, frames: Frames, scene: str = "") -> None:
        self._node, self._params, self._frames = node, params, frames
        self._nothing, self._clock = empty_field(), ForwardClock(node.now)
        return_large_blocks()
        # Compiling holds the GIL, so it must not wait for the first map with a gap, or in a turned frame.
        warm_up_repair()
        transform_field(self._nothing, Transform(np.diag([-1.0, -1.0, 1.0])))
        self._side, self._topic = SideNode(node, "maps"), node.resolve_topic_name(_TOPIC)
        self._readers = {(LATCHED.reliability, LATCHED.durability): self._subscribe(LATCHED)}
        self.zones = ZoneInput(node, self._side, frames, load_zones(scene) if scene else ())
        self._joined: tuple[DistanceField, tuple[Zone, ...], DistanceField] | None = None
        self.pose = Transform()  # of the latest map's frame in the base frame
        # Where unknown space is free, an old map is still more careful than none, unless an age is set.
        self._may_age = params.unknown_space == "free" and params.max_map_age == MapParameters.max_map_age
        self._source: tuple[Header, DistanceField, float] | None = None
        self._placed_at: np.ndarray | None = None
        self._latest: _Placed | CraneError | None = None
        self._reading = threading.Lock()
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._run, name="map", daemon=True)
        self._thread.start()

    @property
    def age(self) -> float:
        """In seconds: 0 for a static map, and inf without a usable one."""
        latest = self._latest
        return self._age_of(latest) if isinstance(latest, _Placed) else math.inf

    @property
    def is_awaited(self) -> bool:
        """Someone publishes maps, and the first has not been read yet."""
        return (self._latest is None and self._node.is_published(_TOPIC)) or self.zones.is_awaited

    def field(self) -> DistanceField:
        """The map to trust now, with the zones; the same object until either changes. Or `CraneError`."""
        field, zones, joined = self._map(), self.zones.zones(), self._joined
        if not zones:
            return field
        if joined is None or joined[0] is not field or joined[1] is not zones:
            joined = self._joined = field, zones, field.keeping_out(zones)
        return joined[2]

    def _map(self) -> DistanceField:
        latest, free = self._latest, self._params.unknown_space == "free"
        if isinstance(latest, CraneError):
            raise CraneError(latest.code, latest.message)
        if latest is None:
            if free:
                return self._nothing
            cause = f"no map has come on {_TOPIC}; to move without one, set unknown_space to free"
            raise CraneError(ErrorCode.NO_MAP, cause)
        if not self._may_age and abs(self._age_of(latest)) > self._params.max_map_age:
            cause = f"the map is stale (max_map_age is {self._params.max_map_age:g} s): "
            raise CraneError(ErrorCode.NO_MAP, cause + self._node.clock_mismatch("it", latest.stamp))
        return latest.field

    def catch_up(self, timeout: float) -> bool:
        """Wait for a map that has come but is still being read. False if that takes longer than `timeout`."""
        if not self._reading.acquire(timeout=timeout):
            return False
        self._reading.release()
        return True

    def close(self) -> None:
        """End the thread, and stop listening."""
        self._ending.set()
        self._thread.join()
        self._side.close()

    def _age_of(self, placed: _Placed) -> float:
        """Setting the clock back makes a map neither younger nor one from the future."""
        return self._clock.now() - placed.set_back - placed.stamp if placed.stamp else 0.0

    def _subscribe(self, qos: QoSProfile) -> PolledSubscription:
        return PolledSubscription(self._side, msg.DistanceField, self._topic, qos)

    def _run(self) -> None:
        matched_at = -math.inf
        while not self._ending.wait(_POLL_PERIOD):
            try:
                with self._reading:
                    self.zones.poll(is_due := time.monotonic() - matched_at > _MATCH_PERIOD)
                    self._read()
                    if is_due:
                        matched_at = time.monotonic()
                        self._match_publishers()
                        self._place()
            except Exception as error:
                # An older map must not outlive a newer one that could not be read.
                code = error.code if isinstance(error, CraneError) else ErrorCode.INVALID_MAP
                self._latest, self._placed_at = CraneError(code, f"the map cannot be used: {error}"), None
                self._node.get_logger().error(self._latest.message, throttle_duration_sec=5.0)

    def _read(self) -> None:
        set_back = self._clock.set_back()
        for reader in self._readers.values():
            if (serialized := reader.take()) is not None:
                self._source = self._placed_at = None
                self._source = *field_from_bytes(serialized, self._params.unknown_space), set_back
                self._place()

    def _place(self) -> None:
        if self._source is None:
            return
        header, field, set_back = self._source
        transform = self._frames.map_transform(header)
        corners = transform.apply(_corners(field))
        if self._placed_at is None or np.abs(corners - self._placed_at).max() > _MAX_DRIFT:
            self._latest = _Placed(seconds(header.stamp), set_back, transform_field(field, transform))
            self._placed_at, self.pose = corners, transform

    def _match_publishers(self) -> None:
        for publisher in self._node.get_publishers_info_by_topic(self._topic):
            reliability, durability = publisher.qos_profile.reliability, publisher.qos_profile.durability
            if reliability != ReliabilityPolicy.RELIABLE:
                reliability = ReliabilityPolicy.BEST_EFFORT
            if durability != DurabilityPolicy.TRANSIENT_LOCAL:
                durability = DurabilityPolicy.VOLATILE
            if (reliability, durability) not in self._readers:
                qos = QoSProfile(depth=1, reliability=reliability, durability=durability)
                self._readers[reliability, durability] = self._subscribe(qos)
                self._node.get_logger().warning(
                    f"{_TOPIC} is offered with QoS {reliability.short_key}, {durability.short_key}. "
                    "Listening that way too, but only reliable, transient_local is sure to bring every map."
                )


def _corners(field: DistanceField) -> np.ndarray:
    return np.stack(np.meshgrid(*field.bounds.T), axis=-1).reshape(-1, 3)
