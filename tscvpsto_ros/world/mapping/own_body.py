"""The crane as its own sensors see it: capsules, with the grapple and the log swinging."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel
from tscvpsto_ros.crane.body import Body, Log, capsules_at, posture, segment_gap, swung
from tscvpsto_ros.crane.hang import Hang, hanging_body, swing_of
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.world.mapping.range_image import MIXED_DEPTH
from tscvpsto_ros.world.scene import Capsule
from tscvpsto_ros.world.transform import Transform

# In metres: how far from its middle a log may be gripped before anyone knows.
MOST_GRIP_OFFSET = 0.4
_LEVEL = Hang()
_LOAD = ("grapple", "log")


def body_capsules(
    crane: Crane, positions: Floats, log: Log | None, padding: float = 0.0, hang: Hang = _LEVEL
) -> list[Capsule]:
    """The named parts in the base frame, grown by `padding` metres.

    `positions` holds the five joints, then the two passive ones; without those the load hangs at rest.
    """
    return _capsules(hanging_body(crane, log, hang), positions, padding)


def grip_pose(crane: Crane, positions: Floats) -> Transform:
    """Of the point `log_drop` down the grapple, with x along a log and z up. `positions` are as above."""
    parts = {part.name: part for part in body_capsules(crane, positions, Log(1.0, 0.1))}
    along, up = parts["log"].b - parts["log"].a, parts["grapple"].a - parts["log"].a
    aside = np.cross(up, along) / np.linalg.norm(np.cross(up, along))
    return Transform(np.column_stack([along, aside, np.cross(along, aside)]), parts["log"].a + along / 2)


def swept_capsules(
    crane: Crane, postures: Floats, log: Log | None, padding: float, hang: Hang = _LEVEL
) -> list[Capsule]:
    """All that the body may cover on its way through `postures` (n, 7); tiny steps are left out.

    The log may stick out by MOST_GRIP_OFFSET at either end, whatever `hang` says.
    """
    body = hanging_body(crane, log, hang)
    if log is not None:
        reach = max(log.length / 2 + MOST_GRIP_OFFSET, body.log_length / 2 + abs(body.log_shift))
        body = body._replace(log_length=2 * reach, log_shift=0.0)
    parts = [part for positions in postures for part in _capsules(body, positions, padding)]
    if log is not None and not _has_swing(postures[0]):
        # Nothing shows how the log leans, so it may lean as with any grip.
        for offset in np.linspace(-MOST_GRIP_OFFSET, MOST_GRIP_OFFSET, 9):
            leaning = hanging_body(crane, log, hang._replace(grip_offset=float(offset)))
            found = [part for positions in postures[::2] for part in _capsules(leaning, positions, padding)]
            parts += [part for part in found if part.name in _LOAD]
    swept: list[Capsule] = []
    last: dict[str, Capsule] = {}
    for part in parts:
        before = last.get(part.name)
        if not before or max(*np.abs(part.a - before.a), *np.abs(part.b - before.b)) > padding / 4:
            swept.append(part)
            last[part.name] = part
    return swept


def inside_capsules(
    points: NDArray[np.floating], shapes: Sequence[Capsule], margin: float = 0.0
) -> NDArray[np.bool_]:
    """Which of the points (n, 3) lie in any of the capsules, or within `margin` metres of one."""
    return _near(points, np.zeros(3), 0.0, shapes, margin)


def behind_capsules(
    points: NDArray[np.floating], sensor: Floats, shapes: Sequence[Capsule]
) -> NDArray[np.bool_]:
    """Which of the points (n, 3) could be mixed returns: their ray from `sensor` has just met a capsule."""
    return _near(points, sensor, MIXED_DEPTH, shapes, 0.0)


def _has_swing(positions: Floats) -> bool:
    return len(positions) > 5 and bool(np.isfinite(positions[5:]).all())


def _capsules(body: Body, positions: Floats, padding: float) -> list[Capsule]:
    at = posture(body, *(float(position) for position in positions[:5]))
    if _has_swing(positions):
        at = swung(at, *swing_of(positions).tolist())
    return [Capsule(a, b, radius + padding, name) for name, (a, b, radius) in capsules_at(body, at).items()]


def _near(
    points: NDArray[np.floating], sensor: Floats, depth: float, shapes: Sequence[Capsule], margin: float
) -> NDArray[np.bool_]:
    near = np.zeros(len(points), bool)
    if shapes and len(points):
        ends = np.array([(shape.a, shape.b) for shape in shapes], float)
        radii = np.array([shape.radius + margin for shape in shapes], float)
        boxes = np.stack([ends.min(axis=1) - radii[:, None], ends.max(axis=1) + radii[:, None]], axis=1)
        # The last box holds all the others, and the rays' ends that reach into them.
        boxes = np.vstack([boxes, [[boxes[:, 0].min(axis=0) - depth, boxes[:, 1].max(axis=0) + depth]]])
        _mark(points, np.array(sensor, float), depth, ends, radii, boxes, near)
    return near


@inline_kernel
def _overlaps(boxes: Floats, box: int, first: Point, second: Point) -> bool:
    overlaps = True
    for axis in range(3):
        overlaps &= max(first[axis], second[axis]) >= boxes[box, 0, axis]
        overlaps &= min(first[axis], second[axis]) <= boxes[box, 1, axis]
    return overlaps


@leaf_kernel
def _mark(
    points: NDArray[np.floating],
    sensor: Floats,
    depth: float,
    ends: Floats,
    radii: Floats,
    boxes: Floats,
    near: NDArray[np.bool_],
) -> None:
    """Marks the points whose last `depth` metres of ray meet a capsule."""
    for index in range(len(points)):
        point = x, y, z = points[index, 0] + 0.0, points[index, 1] + 0.0, points[index, 2] + 0.0
        if _overlaps(boxes, len(radii), point, point):
            dx, dy, dz = sensor[0] - x, sensor[1] - y, sensor[2] - z
            share = min(depth / (dx * dx + dy * dy + dz * dz + 1e-12) ** 0.5, 1.0)
            back = x + share * dx, y + share * dy, z + share * dz
            for part in range(len(radii)):
                if _overlaps(boxes, part, point, back):
                    a, b = ends[part, 0], ends[part, 1]
                    if segment_gap((point, back), ((a[0], a[1], a[2]), (b[0], b[1], b[2]))) <= radii[part]:
                        near[index] = True
                        break
