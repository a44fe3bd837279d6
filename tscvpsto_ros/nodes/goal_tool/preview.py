"""What the operator sees in RViz: the planned motion in thin lines, and a text."""

import re
import textwrap
from typing import NamedTuple

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Pose, Vector3
from scipy.spatial.distance import cdist
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import InteractiveMarker, InteractiveMarkerControl, Marker, MarkerArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log, capsules
from tscvpsto_ros.crane.hang import Hang, hanging_body
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.planning.trajectory import Trajectory

_PATH_POINTS = 200
_RING_POINTS = 12
_AROUND_LOG = 0.15  # m
_TEXT_HEIGHT, _TEXT_COLUMNS, _TEXT_LINES = 0.5, 36, 4
_TEXT_RISE = 4  # lines
_NO_BREAK = "\N{NO-BREAK SPACE}"
# Seconds. Each picture is sent again every second, so what a dead node has drawn goes by itself.
_LIFETIME = 3
_PATH = ColorRGBA(r=0.1, g=0.9, b=0.3, a=1.0)
_LOG = ColorRGBA(r=1.0, g=0.55, b=0.1, a=1.0)
_NEWS = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_REFUSAL = ColorRGBA(r=1.0, g=0.85, b=0.2, a=1.0)


class Motion(NamedTuple):
    """A planned move, and the load that it was planned for."""

    trajectory: Trajectory
    log: Log | None


def motion_markers(crane: Crane, motion: Motion, hang: Hang) -> list[Marker]:
    """The tip's path, and the final posture as a wire frame."""
    trajectory, log = motion
    parts = capsules(hanging_body(crane, log, hang), trajectory.positions[-1]).values()
    wires = np.concatenate([_wire_frame(a, b, radius) for a, b, radius in parts])
    return [
        line_marker("path", tip_path(crane, trajectory), 0.06, _PATH),
        line_marker("posture", wires, 0.02, _PATH, Marker.LINE_LIST),
    ]


def log_marker(name: str, ends: Floats, log: Log) -> Marker:
    """A wire frame around the axis `ends` (2, 3), wide enough to show outside the map's boxes."""
    wires = _wire_frame(ends[0], ends[1], log.diameter / 2 + _AROUND_LOG)
    return line_marker(name, wires, 0.03, _LOG, Marker.LINE_LIST)


def line_marker(
    name: str, points: Floats, width: float, color: ColorRGBA, kind: int = Marker.LINE_STRIP
) -> Marker:
    """Through `points` (n, 3), or between each pair of them."""
    return Marker(ns=name, type=kind, scale=Vector3(x=width), color=color, points=list(map(_point, points)))


def path_gap(crane: Crane, first: Trajectory, second: Trajectory) -> float:
    """How far, in metres, either motion takes the tip from the other's path."""
    gaps = cdist(tip_path(crane, first), tip_path(crane, second))
    return float(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))


def stray(crane: Crane, trajectory: Trajectory, motions: list[Motion]) -> float:
    """How far, in metres, `trajectory` takes the tip from the paths of all `motions`."""
    paths = np.concatenate([tip_path(crane, motion.trajectory) for motion in motions])
    return float(cdist(tip_path(crane, trajectory), paths).min(axis=1).max())


def text_marker(text: str, goal: Floats, refused: bool) -> Marker:
    """A few words above the goal. The panel has them in full."""
    text = re.sub(r"(?<=the goal) \([-\d.e, ]+\)", "", text)
    text = re.sub(r"\d+\.\d{3,}", lambda number: f"{float(number[0]):.2f}", text)
    # A line break must not part a number from its unit, and RViz's font has no space that does not break.
    text = re.sub(r"(?<=\d) (?=(m|s|kg)\b)", _NO_BREAK, text)
    lines = textwrap.wrap(text, _TEXT_COLUMNS, max_lines=_TEXT_LINES, placeholder=" ...")
    # RViz centres a text on its place, where from above it would cover the goal.
    # Empty lines below it move it up the screen in every view.
    lines += [""] * (len(lines) + 2 * _TEXT_RISE)
    return Marker(
        ns="status",
        type=Marker.TEXT_VIEW_FACING,
        pose=Pose(position=_point(goal[:3] + np.array([0.0, 0.0, 1.0]))),
        # Without an x, RViz makes each space as wide as a word.
        scale=Vector3(x=0.4 * _TEXT_HEIGHT, z=_TEXT_HEIGHT),
        color=_REFUSAL if refused else _NEWS,
        text="\n".join(lines).replace(_NO_BREAK, " "),
    )


def marker_array(markers: list[Marker], frame: str) -> MarkerArray:
    """An array that replaces all that the last one showed. `frame` is for the markers that name none."""
    markers = [Marker(action=Marker.DELETEALL), *markers]
    for number, marker in enumerate(markers):
        marker.header = Header(frame_id=marker.header.frame_id or frame)
        marker.id, marker.frame_locked, marker.lifetime = number, True, Duration(sec=_LIFETIME)
    return MarkerArray(markers=markers)


def overlay(markers: list[Marker], frame: str) -> InteractiveMarker:
    """`markers` in a form that catches no click, as RViz shows it only while Interact is its tool."""
    control = InteractiveMarkerControl(name="preview", markers=markers)
    return InteractiveMarker(header=Header(frame_id=frame), name="preview", scale=1.0, controls=[control])


def tip_path(crane: Crane, trajectory: Trajectory) -> Floats:
    """Shape (n, 3), in the base frame."""
    positions = trajectory.sample(np.linspace(0.0, trajectory.duration, _PATH_POINTS))[0]
    return tip_pose(crane.geometry, positions)[:, :3]


def _wire_frame(a: Floats, b: Floats, radius: float) -> Floats:
    """Pairs of points (2 n, 3): a ring around each end of a capsule's axis, and four lines between them."""
    # The last two right singular vectors are at right angles to the axis, even one of no length.
    across = radius * np.linalg.svd((b - a)[None])[2][1:]
    angles = np.linspace(0.0, 2 * np.pi, _RING_POINTS, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ across
    chords, corners = np.stack([ring, np.roll(ring, 1, axis=0)], axis=1), ring[:: _RING_POINTS // 4]
    return np.concatenate([a + chords, b + chords, np.stack([a + corners, b + corners], axis=1)]).reshape(
        -1, 3
    )


def _point(place: Floats) -> Point:
    return Point(x=float(place[0]), y=float(place[1]), z=float(place[2]))
