"""Keep-out zones as messages, and as markers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tscvpsto_msgs.msg import KeepOut, KeepOutBox, KeepOutCapsule
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.zones import MAX_EXTENT, MAX_ZONES, Zone, box_zone, capsule_zone

_LONGEST_NAME = 80
_RED = ColorRGBA(r=1.0, g=0.15, b=0.3, a=1.0)
_LINE, _MESH, _MOST_CELLS = 0.03, 4.0, 20  # m, m, and along one side


def zones_to_message(zones: Sequence[Zone]) -> KeepOut:
    """For upright ones, in the base frame."""
    message = KeepOut()
    for zone in zones:
        if zone.is_box:
            yaw, size = math.atan2(zone.axes[0, 1], zone.axes[0, 0]), _xyz(Vector3, zone.half_size)
            message.boxes.append(
                KeepOutBox(name=zone.name, center=_xyz(Point, zone.center), half_size=size, yaw=yaw)
            )
        else:
            a, b = (_xyz(Point, end) for end in zone.ends)
            message.capsules.append(KeepOutCapsule(name=zone.name, a=a, b=b, radius=float(zone.radius)))
    return message


def zones_from_message(message: KeepOut) -> list[Zone]:
    """In the message's own frame. Raises `InputError` for a shape that cannot be."""
    if (count := len(message.boxes) + len(message.capsules)) > MAX_ZONES:
        raise InputError(f"{count} zones are past the limit of {MAX_ZONES}")
    zones = []
    for index, box in enumerate(message.boxes):
        center, size = _array(box.center), _array(box.half_size)
        if not (np.isfinite(center).all() and (size > 0).all() and (size <= MAX_EXTENT).all()):
            raise InputError(
                f"box {index} needs a finite center, and half sizes above 0 and up to {MAX_EXTENT:g} m"
            )
        if not abs(box.yaw) <= 2 * math.pi + 0.01:
            raise InputError(f"box {index} has a yaw of {box.yaw:g}; give it in radians, within a turn")
        zones.append(box_zone(box.name[:_LONGEST_NAME], center, size, box.yaw))
    for index, capsule in enumerate(message.capsules):
        a, b = _array(capsule.a), _array(capsule.b)
        if not (math.dist(a, b) <= 2 * MAX_EXTENT and 0 <= capsule.radius <= MAX_EXTENT):
            raise InputError(f"capsule {index} needs finite ends, and a radius from 0 to {MAX_EXTENT:g} m")
        zones.append(capsule_zone(capsule.name[:_LONGEST_NAME], a, b, capsule.radius))
    return zones


def zone_markers(zones: Sequence[Zone], frame: str) -> MarkerArray:
    """These zones in place of any that were drawn before. As cages, since a face would catch clicks."""
    markers = [Marker(action=Marker.DELETEALL)]
    for zone in zones:
        ends = (
            zone.center + (_box_cage(zone) if zone.is_box else _capsule_cage(zone)).reshape(-1, 3) @ zone.axes
        )
        marker = Marker(
            ns="zones", id=len(markers), type=Marker.LINE_LIST, color=_RED, scale=Vector3(x=_LINE)
        )
        marker.points = [_xyz(Point, end) for end in ends]
        markers.append(marker)
    for marker in markers:
        marker.header.frame_id, marker.frame_locked = frame, True
    return MarkerArray(markers=markers)


def _steps(half_length: float) -> Floats:
    return np.linspace(-half_length, half_length, min(math.ceil(2 * half_length / _MESH), _MOST_CELLS) + 1)


def _box_cage(zone: Zone) -> Floats:
    """Lines (n, 2, 3) in the zone's own axes: rectangles across each of them."""
    corners = np.array([(0, -1, -1), (0, 1, -1), (0, 1, 1), (0, -1, 1), (0, -1, -1)])
    rings = np.array(
        [
            np.roll(corners, axis, axis=1) * zone.half_size + place * np.eye(3)[axis]
            for axis in range(3)
            for place in _steps(zone.half_size[axis])
        ]
    )
    return np.stack([rings[:, :-1], rings[:, 1:]], axis=2).reshape(-1, 2, 3)


def _capsule_cage(zone: Zone) -> Floats:
    """Likewise: rings around its axis, and lines from pole to pole."""
    half, turns, bends = zone.half_size[0], np.linspace(0, 2 * np.pi, 9), np.linspace(0, np.pi / 2, 4)[1:]
    cap = np.column_stack([half + zone.radius * np.sin(bends), zone.radius * np.cos(bends)])
    outline = np.vstack([cap[::-1] * (-1, 1), *([(place, zone.radius)] for place in _steps(half)), cap])
    net = np.array(
        [[(x, radius * math.cos(turn), radius * math.sin(turn)) for turn in turns] for x, radius in outline]
    )
    pairs = (net[:, :-1], net[:, 1:]), (net[:-1, 1:], net[1:, 1:])
    return np.concatenate([np.stack(pair, axis=2).reshape(-1, 2, 3) for pair in pairs])


def _xyz(kind: type, values: Floats | Sequence[float]) -> Any:
    return kind(**dict(zip("xyz", map(float, values), strict=True)))


def _array(vector: Point | Vector3) -> Floats:
    return np.array([vector.x, vector.y, vector.z])
