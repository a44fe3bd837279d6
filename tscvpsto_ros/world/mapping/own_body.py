"""The crane as its own sensors see it: capsules, with the grapple and the log swinging."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import leaf_kernel
from tscvpsto_ros.crane.body import Log, capsules, segment_gap
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.world.scene import Capsule


def body_capsules(crane: Crane, positions: Floats, log: Log | None, padding: float = 0.0) -> list[Capsule]:
    """The named parts in the base frame, grown by `padding` metres.

    `positions` holds the five joints, then the two passive ones; without those the grapple hangs straight.
    """
    parts = capsules(crane.body.carrying(log), positions[:5])
    if len(positions) > 5 and np.isfinite(positions[5:]).all():
        slew, boom, arm, _, _, along, across = positions
        heading = Rotation.from_euler("z", slew)
        first = heading * Rotation.from_euler("y", math.pi / 2 - boom - arm - along)
        swing = first * Rotation.from_euler("x", across) * heading.inv()
        tip = tip_pose(crane.geometry, positions[:5])[:3]
        link = np.array([0.0, 0.0, -crane.dynamics.hanging.link_length])
        for name in parts.keys() & {"grapple", "log"}:
            ends = tip + first.apply(link) + swing.apply(np.array(parts[name][:2]) - tip - link)
            parts[name] = (ends[0], ends[1], parts[name][2])
    return [Capsule(a, b, radius + padding, name) for name, (a, b, radius) in parts.items()]


def swept_capsules(crane: Crane, postures: Floats, log: Log | None, padding: float) -> list[Capsule]:
    """All that the body covers on its way through `postures` (n, 7); tiny steps are left out."""
    swept: list[Capsule] = []
    last = np.array(np.inf)
    for positions in postures:
        parts = body_capsules(crane, positions, log, padding)
        ends = np.array([(part.a, part.b) for part in parts])
        if np.abs(ends - last).max() > padding / 4:
            swept, last = swept + parts, ends
    return swept


def inside_capsules(points: NDArray[np.floating], shapes: Sequence[Capsule]) -> NDArray[np.bool_]:
    """Which of the points (n, 3) lie in any of the capsules."""
    inside = np.zeros(len(points), bool)
    if shapes:
        ends = np.array([(shape.a, shape.b) for shape in shapes], float)
        radii = np.array([shape.radius for shape in shapes], float)
        box = np.array([ends.min(axis=(0, 1)) - radii.max(), ends.max(axis=(0, 1)) + radii.max()])
        _mark(np.require(points, float, ["C", "A", "W"]), ends, radii, box, inside)
    return inside


@leaf_kernel
def _mark(points: Floats, ends: Floats, radii: Floats, box: Floats, inside: NDArray[np.bool_]) -> None:
    for index in range(len(points)):
        point = x, y, z = points[index, 0], points[index, 1], points[index, 2]
        if box[0, 0] <= x <= box[1, 0] and box[0, 1] <= y <= box[1, 1] and box[0, 2] <= z <= box[1, 2]:
            for part in range(len(radii)):
                a, b = ends[part, 0], ends[part, 1]
                if segment_gap((point, point), ((a[0], a[1], a[2]), (b[0], b[1], b[2]))) <= radii[part]:
                    inside[index] = True
                    break
