"""The `keep_out_markers` output. The planner draws the zones, so that those shown are those it keeps."""

import contextlib

from visualization_msgs.msg import MarkerArray

from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.conversion.zones import zone_markers
from tscvpsto_ros.ros.inputs.keep_out import ZoneInput
from tscvpsto_ros.ros.runtime.node import LATCHED, CraneNode
from tscvpsto_ros.world.zones import Zone


class ZoneDisplay:
    def __init__(self, node: CraneNode, zones: ZoneInput) -> None:
        self._zones, self._frame = zones, node.base_frame
        self._drawn: tuple[Zone, ...] | None = None
        self._publisher = node.create_publisher(MarkerArray, "keep_out_markers", LATCHED)

    def refresh(self) -> dict[str, object]:
        """Draw them if they have changed. Returns their number for the diagnostics, if that is known."""
        with contextlib.suppress(CraneError):
            if (zones := self._zones.zones()) is not self._drawn:
                self._drawn = zones
                self._publisher.publish(zone_markers(zones, self._frame))
            return {"keep-out zones": len(zones)}
        return {}
