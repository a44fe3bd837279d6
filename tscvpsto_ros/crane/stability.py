"""The vehicle that carries the crane, and the edges over which it could tip."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.files.document import Section

MAX_SUPPORTS = 16
_MASS_RANGE = (200.0, 1e6)  # kg
_MAX_LENGTH, _LEAST_WIDTH = 30.0, 0.05  # m


class Stability(NamedTuple):
    """The vehicle without its crane, as a rigid body. Places are in the base frame, in metres."""

    mass: float  # kg
    center: Floats  # (3,)
    supports: Floats  # (n, 3)
    edges: tuple[tuple[int, int], ...]  # the outer supports in pairs, anticlockwise from above

    def edge_name(self, edge: int) -> str:
        ends = (
            "support {} at ({:g}, {:g})".format(end + 1, *self.supports[end, :2]) for end in self.edges[edge]
        )
        return "the edge from {} to {}".format(*ends)

    def inward(self, point: Floats) -> Floats:
        """How far `point` (2,) or (3,) lies inside each edge, seen from above: (edges,) in metres."""
        a, b = (self.supports[list(ends), :2] @ (1, 1j) for ends in zip(*self.edges, strict=True))
        return np.asarray(((complex(*point[:2]) - a) * np.abs(b - a) / (b - a)).imag)

    @property
    def middle(self) -> Floats:
        """Of the outer supports, shape (3,)."""
        return np.asarray(self.supports[[first for first, _ in self.edges]].mean(axis=0))


def read_stability(section: Section) -> Stability:
    """A crane file's section `stability`."""
    mass = section.allow("mass", "center", "supports").number("mass", above=0.0)
    if not _MASS_RANGE[0] <= mass <= _MASS_RANGE[1]:
        section.fail("mass", "must be from {:g} to {:g}, got {:g}; give it in kg".format(*_MASS_RANGE, mass))
    center, supports = section.numbers("center", 3), section.rows("supports", 3)
    for key, places in (("center", center), ("supports", supports)):
        if (most := np.abs(places).max(initial=0.0)) > _MAX_LENGTH:
            section.fail(key, f"{most:g} is past the limit of {_MAX_LENGTH:g}; give it in m")
    if not 3 <= len(supports) <= MAX_SUPPORTS:
        section.fail("supports", f"expected 3 to {MAX_SUPPORTS} points, got {len(supports)}")
    try:
        corners = ConvexHull(supports[:, :2]).vertices.tolist()
    except QhullError:
        corners = []
    vehicle = Stability(mass, center, supports, tuple(zip(corners, corners[1:] + corners[:1], strict=True)))
    if not corners or vehicle.inward(vehicle.middle).min() < _LEAST_WIDTH:
        section.fail("supports", "seen from above they lie on one line, on which nothing can stand")
    if (inward := vehicle.inward(center)).min() <= 0:
        section.fail("center", f"it lies outside {vehicle.edge_name(int(inward.argmin()))}")
    return vehicle
