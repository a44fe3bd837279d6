"""The grapple's size: two curved jaws on pivots, which press a log up against the frame between them."""

import math
from enum import IntEnum
from typing import NamedTuple

from tscvpsto_ros.crane.body import GRAPPLE, Body, Log
from tscvpsto_ros.files.document import Section

# The default crane's four lengths, for each metre of its capsule's radius.
_PROPORTIONS = (3.18, 1.62, 1.328, 1.0)
_FORCE = 72e3  # N for each m² of that radius squared
# All assumed, and of a jaw's length. Unless a file says otherwise, the pivots and the frame are this far
# above the `log_drop`. Then a log that lies there is gripped and let go with little digging.
_PIVOTS, _FRAME = 0.83, 0.31
_TINE, _DIG, _THICKEST = 0.02, 0.08, 0.65


class JawState(IntEnum):
    """How the jaws have been driven. The `GrappleStatus` message has the same constants."""

    UNKNOWN = 0
    OPEN = 1
    CLOSING = 2
    CLOSED = 3
    OPENING = 4
    HALTED = 5

    @property
    def is_spread(self) -> bool:
        """Whether they are known to stand out of the grapple's capsule."""
        return self not in (JawState.UNKNOWN, JawState.CLOSED)


class Grapple(NamedTuple):
    """Lengths are in metres, and drops are below the tip."""

    span: float  # between the open jaws' tips
    jaw_length: float  # from pivot to tip
    pivot_gap: float
    width: float  # along the log
    force: float  # N with which each tip presses
    pivot_drop: float
    frame_drop: float  # of its underside
    log_drop: float  # as in `Body`

    @property
    def tine_radius(self) -> float:
        return _TINE * self.jaw_length

    @property
    def lowest_drop(self) -> float:
        """Of the tips' undersides, as they pass below their pivots."""
        return self.pivot_drop + self.jaw_length + self.tine_radius

    @property
    def open_angle(self) -> float:
        """Radians outward from straight down, of the line from a pivot to its tip."""
        return math.asin((self.span - self.pivot_gap) / (2 * self.jaw_length))

    @property
    def open_capsule(self) -> tuple[float, float, float]:
        """As `Body.open_jaws`."""
        drop, radius = (
            self.pivot_drop + 0.55 * self.jaw_length,
            math.hypot(self.width / 2, self.jaw_length / 3),
        )
        return 0.8 * self.span, drop, radius

    def is_bunch(self, log: Log) -> bool:
        """Whether `log` is so thick that it must stand for several."""
        return log.diameter > _THICKEST * self.jaw_length

    def gripping_drop(self, diameter: float) -> float:
        """Where a lying log's axis should be, so that the closing tips get under it."""
        digging = self.lowest_drop - _DIG * self.jaw_length - diameter / 2
        return max(self.log_drop, digging, self.frame_drop + diameter / 2)


def default_grapple(body: Body) -> Grapple:
    """The default crane's, in proportion to the grapple's capsule."""
    radius = body.radii[GRAPPLE]
    span, jaw_length, pivot_gap, width = (share * radius for share in _PROPORTIONS)
    drops = _drops(body, jaw_length)
    return Grapple(span, jaw_length, pivot_gap, width, _FORCE * radius**2, *drops, body.log_drop)


def _drops(body: Body, jaw_length: float) -> tuple[float, float]:
    return body.log_drop - _PIVOTS * jaw_length, body.log_drop - _FRAME * jaw_length


def read_grapple(section: Section, body: Body) -> Grapple:
    """A crane file's section `grapple`, in which each key is optional."""
    grapple, keys = default_grapple(body), Grapple._fields[:-1]
    section.allow(*keys)
    for key in keys:
        if key == "pivot_drop":
            pivots, frame = _drops(body, grapple.jaw_length)
            grapple = grapple._replace(pivot_drop=pivots, frame_drop=frame)
        if key not in section:
            continue
        value, most = section.number(key, above=0.0), 1e7 if key == "force" else 10.0
        if value > most:
            section.fail(key, f"must be at most {most:g}; lengths are in metres, and the force in newtons")
        grapple = grapple._replace(**{key: value})
    if not grapple.pivot_gap < grapple.jaw_length:
        section.fail("pivot_gap", f"must be less than the jaw_length of {grapple.jaw_length:g} m")
    if not grapple.pivot_gap <= grapple.span <= (widest := grapple.pivot_gap + 2 * grapple.jaw_length):
        section.fail("span", f"must be from {grapple.pivot_gap:g} to {widest:g} m for these pivots and jaws")
    if not grapple.pivot_drop < grapple.frame_drop < grapple.log_drop:
        between = f"the pivot_drop of {grapple.pivot_drop:g} m and the log_drop of {grapple.log_drop:g} m"
        section.fail("frame_drop", f"must lie between {between}")
    if grapple.lowest_drop < grapple.log_drop:
        section.fail("pivot_drop", f"leaves the jaws' tips above the log_drop of {grapple.log_drop:g} m")
    return grapple
