"""The keep-out zones in force: those of the scene, and those that come on `keep_out`."""

from collections.abc import Sequence

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Header

from tscvpsto_msgs.msg import KeepOut
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.conversion.zones import zones_from_message, zones_to_message
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.any_qos import AnyQos, polled, take_all
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode
from tscvpsto_ros.world.zones import MAX_ZONES, Zone, zone_table

TOPIC, SCENE_TOPIC = "keep_out", "scene_keep_out"
_MAX_DRIFT = 0.001  # m and rad by which a zone's frame may move before it is placed anew


def offer_zones(node: Node, zones: Sequence[Zone]) -> None:
    """For a node that makes a map of a scene. Call it first, so that no map is found before the zones are."""
    if zones:
        node.create_publisher(KeepOut, SCENE_TOPIC, LATCHED).publish(zones_to_message(zones))


class ZoneInput:
    """One thread calls `poll`, and any may call `zones`. It listens on `listener`, for `node`."""

    def __init__(self, node: CraneNode, listener: Node, frames: Frames, filed: Sequence[Zone]) -> None:
        self._logger, self._listener, self._frames, self._filed = (
            node.get_logger(),
            listener,
            frames,
            tuple(filed),
        )
        self._scene = polled(listener, KeepOut, node.resolve_topic_name(SCENE_TOPIC), LATCHED)
        self._added = AnyQos(listener, KeepOut, node.resolve_topic_name(TOPIC))
        self._sources: dict[str | None, KeepOut] = {}  # None is the scene
        self._zones: tuple[Zone, ...] | CraneError = self._filed

    @property
    def is_awaited(self) -> bool:
        """Whether a scene has zones that have not come yet."""
        return None not in self._sources and bool(self._listener.count_publishers(self._scene.topic_name))

    def zones(self) -> tuple[Zone, ...]:
        """In the base frame; the same object until they change. Raises `CraneError` if they are not known."""
        if self.is_awaited:
            raise CraneError(ErrorCode.NO_MAP, f"the scene's zones have not come on {SCENE_TOPIC}")
        if isinstance(zones := self._zones, CraneError):
            raise CraneError(zones.code, zones.message)
        return zones

    def poll(self, is_due: bool) -> None:
        """Take in what has come. With `is_due`, also follow the frames that zones are given in."""
        sources = dict(self._sources)
        news = [(None, message) for _, message in take_all(self._scene)]
        for source, message in (news := news + [(each.source, each) for each in self._added.take()]):
            sources[source] = message
            if not (message.boxes or message.capsules or source is None):
                del sources[source]
        if news or (is_due and not all(self._frames.is_base(each.header) for each in sources.values())):
            try:
                self._place(sources)
            except CraneError as error:
                self._zones = CraneError(ErrorCode.INVALID_MAP, f"{TOPIC} cannot be used: {error}")
                self._logger.error(self._zones.message, throttle_duration_sec=5.0)
        self._sources = sources

    def _place(self, sources: dict[str | None, KeepOut]) -> None:
        # The node's own scene is usually the mapper's too.
        has_scene = sources.get(None) == zones_to_message(self._filed)
        zones = [] if has_scene else list(self._filed)
        for source, message in sources.items():
            try:
                frame = self._frames.lookup(Header(frame_id=message.header.frame_id), "zone")
                given = zones_from_message(message)
            except CraneError as error:
                cause = f"{error}; send the zones of the source '{(source or '')[:40]}' again"
                raise CraneError(error.code, cause) from None
            zones += [
                each._replace(center=frame.apply(each.center), axes=each.axes @ frame.rotation.T)
                for each in given
            ]
            if len(zones) > 2 * MAX_ZONES:
                raise CraneError(
                    ErrorCode.INVALID_MAP, f"all sources together are past the limit of {2 * MAX_ZONES} zones"
                )
        if isinstance(self._zones, CraneError) or not _are_same(self._zones, zones):
            self._zones = tuple(zones)


def _are_same(old: Sequence[Zone], new: Sequence[Zone]) -> bool:
    has_names = [each.name for each in old] == [each.name for each in new]
    return has_names and bool(np.abs(zone_table(new) - zone_table(old)).max(initial=0.0) < _MAX_DRIFT)
