"""Keep-out zones as messages, and as markers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tscvpsto_msgs.msg import KeepOut, KeepOutBox, KeepOutCapsule
from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.zones import MAX_EXTENT, MAX_ZONES, Zone, box_zone, capsule_zone

_LONGEST_NAME = 80
_RED, _THINNEST = ColorRGBA(r=0.9, g=0.1, b=0.1, a=0.3), 0.06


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
    """These zones in place of any that were drawn before."""
    markers = [Marker(action=Marker.DELETEALL)]

    def add(kind: int, place: Floats, size: Sequence[float], axes: Floats) -> None:
        marker = Marker(ns="zones", id=len(markers), type=kind, color=_RED, scale=_xyz(Vector3, size))
        turn = Rotation.from_matrix(axes.T).as_quat().tolist()
        marker.pose.position, marker.pose.orientation = (
            _xyz(Point, place),
            Quaternion(**dict(zip("xyzw", turn, strict=True))),
        )
        markers.append(marker)

    for zone in zones:
        if zone.is_box:
            add(Marker.CUBE, zone.center, (2 * zone.half_size).tolist(), zone.axes)
            continue
        width = max(2 * zone.radius, _THINNEST)
        add(
            Marker.CYLINDER,
            zone.center,
            (width, width, max(2 * zone.half_size[0], _THINNEST)),
            zone.axes[[1, 2, 0]],
        )
        for end in zone.ends:
            add(Marker.SPHERE, end, (width,) * 3, zone.axes)
    for marker in markers:
        marker.header.frame_id, marker.frame_locked = frame, True
    return MarkerArray(markers=markers)


def _xyz(kind: type, values: Floats | Sequence[float]) -> Any:
    return kind(**dict(zip("xyz", map(float, values), strict=True)))


def _array(vector: Point | Vector3) -> Floats:
    return np.array([vector.x, vector.y, vector.z])
