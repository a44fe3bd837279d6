"""The crane and its log as capsules. For planning, the load hangs at rest."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.compiled import inline_kernel
from tscvpsto_ros.crane.kinematics import Geometry
from tscvpsto_ros.crane.rest import Balance, Direction, rest_swing
from tscvpsto_ros.errors import ErrorCode, InputError

PARTS = ("boom", "arm", "telescope", "head", "grapple", "log", "column")
GRAPPLE, LOG, COLUMN = (PARTS.index(part) for part in ("grapple", "log", "column"))
SELF_PAIRS = tuple(
    (PARTS.index(first), PARTS.index(second))
    for first, second in (
        ("head", "column"),
        ("grapple", "column"),
        ("grapple", "boom"),
        ("log", "column"),
        ("log", "boom"),
        ("log", "arm"),
        ("log", "telescope"),
    )
)
WOOD_DENSITY = 800.0  # kg/m³, assumed where a log's mass is not given
MAX_LOG_LENGTH = 12.0
MAX_LOG_DIAMETER = 2.0
MAX_LOG_MASS = 50_000.0

Segment = tuple[Point, Point]


@dataclass(frozen=True)
class Log:
    """A carried log: metres and kilograms. A mass of 0 means 800 kg/m³."""

    length: float
    diameter: float
    mass: float = 0.0

    def __post_init__(self) -> None:
        for name, limit in (("length", MAX_LOG_LENGTH), ("diameter", MAX_LOG_DIAMETER)):
            if not 0 < getattr(self, name) <= limit:
                cause = f"the log's {name} must be above 0 and at most {limit:g} m, got {getattr(self, name)}"
                raise InputError(cause, ErrorCode.INVALID_PAYLOAD)
        if not 0 <= self.mass <= MAX_LOG_MASS:
            cause = f"the log's mass must be from 0 to {MAX_LOG_MASS:g} kg, got {self.mass}"
            raise InputError(cause, ErrorCode.INVALID_PAYLOAD)
        if self.mass == 0:
            object.__setattr__(self, "mass", WOOD_DENSITY * math.pi * self.diameter**2 / 4 * self.length)


class Body(NamedTuple):
    """The capsules' sizes in metres."""

    geometry: Geometry
    radii: tuple[float, ...]  # one for each of PARTS; the log's is 0 while none is carried
    arm_offset: float  # the arm's axis lies this far across from the elbow
    grapple_top: float  # below the tip
    grapple_bottom: float  # below the tip
    log_drop: float  # the log's axis, below the tip
    column_height: float
    log_length: float = 0.0
    log_shift: float = 0.0  # the log's middle, from the grapple's axis along the yaw
    link_length: float = 0.0  # between the two passive joints
    balance: Balance = Balance()
    # The capsule around open jaws: its length across the log, its drop and its radius. All 0 for closed ones.
    open_jaws: tuple[float, float, float] = (0.0, 0.0, 0.0)
    is_across: bool = False  # whether that capsule has the log's place

    def carrying(self, log: Log | None) -> "Body":
        """This body with `log` in its grapple, or with none. Call it on a crane's own body."""
        length, drop, radius = self.open_jaws
        if log:
            length, radius = float(log.length), float(log.diameter) / 2
        body = self._replace(radii=(*self.radii[:LOG], radius, *self.radii[LOG + 1 :]), log_length=length)
        return body._replace(log_drop=drop, is_across=True) if length and not log else body

    def name_of(self, part: int) -> str:
        return "open grapple" if part == LOG and self.is_across else PARTS[part]


class Posture(NamedTuple):
    """The points of the chain as (outward, up) in the boom's plane, and four angles as (cos, sin)."""

    elbow: tuple[float, float]
    root: tuple[float, float]
    sleeve: tuple[float, float]  # where the telescope leaves the arm
    end: tuple[float, float]
    tip: tuple[float, float]
    slew: Direction
    log: Direction  # from the boom's plane
    out: Direction  # the swing about the first passive joint, from the column's axis
    across: Direction  # and then about the second


@inline_kernel
def _direction(angle: float) -> Direction:
    """Cosine and sine to 1e-13, by series of the half angle: unlike the C library's, these vectorise."""
    half = 0.5 * angle - math.pi * np.floor(angle / (2 * math.pi) + 0.5)
    square, cos, sin = half * half, 1.0, 1.0
    for order in range(9):
        cos = 1.0 - cos * square * (1.0 / ((18 - 2 * order) * (17 - 2 * order)))
        sin = 1.0 - sin * square * (1.0 / ((19 - 2 * order) * (18 - 2 * order)))
    sin *= half
    return cos * cos - sin * sin, 2.0 * sin * cos


@inline_kernel
def posture(body: Body, slew: float, boom: float, arm: float, telescope: float, rotator: float) -> Posture:
    """Where the chain is at these joint positions, with the load at rest."""
    a1, d1, a2, a3, d30 = body.geometry
    cos, sin = _direction(boom)
    elbow = (a2 * cos - a1, d1 + a2 * sin)
    cos, sin = _direction(boom + arm)
    root = (elbow[0] - body.arm_offset * sin, elbow[1] + body.arm_offset * cos)
    d3, heading, log = d30 + telescope, _direction(slew), _direction(-rotator)
    out, across = rest_swing(body.balance, heading, log)
    return Posture(
        elbow,
        root,
        (root[0] - d30 * cos, root[1] - d30 * sin),
        (root[0] - d3 * cos, root[1] - d3 * sin),
        (elbow[0] - d3 * cos - a3 * sin, elbow[1] - d3 * sin + a3 * cos),
        heading,
        log,
        out,
        across,
    )


@inline_kernel
def swung(at: Posture, out: float, across: float) -> Posture:
    """`at` with the load at these swing angles from the column's axis."""
    return Posture(
        at.elbow, at.root, at.sleeve, at.end, at.tip, at.slew, at.log, _direction(out), _direction(across)
    )


@inline_kernel
def _on_load(body: Body, at: Posture, drop: float, along: float) -> Point:
    """The point that is `drop` below the tip and `along` the log when the load hangs straight."""
    below, ahead, aside = drop - body.link_length, along * at.log[0], along * at.log[1]
    if body.is_across:
        ahead, aside = -aside, ahead
    depth = body.link_length + below * at.across[0] - aside * at.across[1]
    return (
        at.tip[0] + depth * at.out[1] + ahead * at.out[0],
        below * at.across[1] + aside * at.across[0],
        at.tip[1] - depth * at.out[0] + ahead * at.out[1],
    )


@inline_kernel
def local_axis(body: Body, at: Posture, part: int) -> Segment:
    """The axis of one of PARTS, in the frame that turns with the column."""
    if part == LOG:
        half, drop = 0.5 * body.log_length, body.log_drop
        return _on_load(body, at, drop, body.log_shift - half), _on_load(
            body, at, drop, body.log_shift + half
        )
    if part == GRAPPLE:
        return _on_load(body, at, body.grapple_top, 0.0), _on_load(body, at, body.grapple_bottom, 0.0)
    if part == 0:
        first, last = (-body.geometry.pivot_offset, body.geometry.pivot_height), at.elbow
    elif part == 1:
        first, last = at.root, at.sleeve
    elif part == 2:
        first, last = at.sleeve, at.end
    elif part == 3:
        first, last = at.end, at.tip
    else:
        first, last = (0.0, 0.0), (0.0, body.column_height)
    return (first[0], 0.0, first[1]), (last[0], 0.0, last[1])


@inline_kernel
def base_axis(body: Body, at: Posture, part: int) -> Segment:
    """The axis of one of PARTS, in the base frame."""
    a, b = local_axis(body, at, part)
    cos, sin = at.slew
    return (
        (cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]),
        (cos * b[0] - sin * b[1], sin * b[0] + cos * b[1], b[2]),
    )


def capsules(body: Body, positions: Floats) -> dict[str, tuple[Floats, Floats, float]]:
    """Each part's two axis ends, shape (3,) in the base frame, and its radius, at joint positions (5,)."""
    return capsules_at(body, posture(body, *(float(position) for position in positions)))


def capsules_at(body: Body, at: Posture) -> dict[str, tuple[Floats, Floats, float]]:
    """`capsules` for a posture, which may be `swung`."""
    axes = {part: np.array(base_axis(body, at, part)) for part in range(len(PARTS)) if body.radii[part] > 0}
    return {PARTS[part]: (axis[0], axis[1], body.radii[part]) for part, axis in axes.items()}


@inline_kernel
def segment_gap(first: Segment, second: Segment) -> float:
    """The least distance between two segments, either of which may be a point."""
    u, v, w = _minus(first[1], first[0]), _minus(second[1], second[0]), _minus(first[0], second[0])
    uu, uv, vv, uw, vw = _dot(u, u) + 1e-18, _dot(u, v), _dot(v, v) + 1e-18, _dot(u, w), _dot(v, w)
    # The lines' nearest points, then each clamped to its segment in turn.
    skew = uu * vv - uv * uv
    s = min(max((uv * vw - vv * uw) / max(skew, 1e-12), 0.0), 1.0)
    t = min(max((uv * s + vw) / vv, 0.0), 1.0)
    s = min(max((uv * t - uw) / uu, 0.0), 1.0)
    gap = (w[0] + s * u[0] - t * v[0], w[1] + s * u[1] - t * v[1], w[2] + s * u[2] - t * v[2])
    return math.sqrt(_dot(gap, gap))


@inline_kernel
def pair_clearance(body: Body, at: Posture, first: int, second: int) -> float:
    """The gap between the surfaces of two parts; negative where they overlap."""
    gap = segment_gap(local_axis(body, at, first), local_axis(body, at, second))
    return gap - body.radii[first] - body.radii[second]


@inline_kernel
def _minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline_kernel
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
