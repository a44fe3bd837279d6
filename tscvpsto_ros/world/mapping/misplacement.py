"""Finds a sensor that is not where it is said to be, by where it sees the crane's own boom.

A boom that is merely missing proves nothing: it may be out of view, or filtered out by the driver. So the
returns must show it in another place, where a wrong mount would put it. A trunk can pass for the boom alone,
so the arm must show there too, and no ray may pass through either. All thresholds are assumed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.world.mapping.own_body import inside_capsules
from tscvpsto_ros.world.mapping.range_image import MIN_RANGE
from tscvpsto_ros.world.scene import Capsule
from tscvpsto_ros.world.transform import Transform

# A part is cut into this many pieces, of which so many of the boom's and of the arm's must show.
_PIECES, _OF_BOOM, _OF_ARM = 10, 4, 3
# A piece shows with this many returns on it, and at most this share as many within _AROUND metres of it.
_LEAST_RETURNS, _MOST_CLUTTER, _AROUND = 2, 0.5, 0.4
# Of the rays that come within this share of a part's radius of its axis, at most this share may go on.
_CORE, _MOST_PASSING = 0.3, 0.1
_MOST_POINTS, _TRIED = 2000, 5  # returns, and the best-fitting mistakes that are looked at closely
_SHIFTS = np.arange(0.5, 2.6, 0.25)  # m
# A sensor's first clouds are all searched, as its turn may come in parts, and then one in so many.
_FIRST, _EVERY = 8, 23
_MEMORY = 2.0  # s for which the boom must not have been seen elsewhere, before a sensor counts again

Counts = NDArray[np.int64]


class _Mistake(NamedTuple):
    """The crane appears turned by `turn` (3, 3) in the sensor's frame, and `shift` metres to its left."""

    turn: Floats
    shift: float
    words: str


def _mistakes() -> list[_Mistake]:
    def turn(axis: str, degrees: float) -> Floats:
        return np.asarray(Rotation.from_euler(axis, degrees, degrees=True).as_matrix())

    angles = range(180, -180, -5)
    turns = [(axis, angle) for axis in "zxy" for angle in angles if angle]
    return [
        *(
            _Mistake(turn(*each), 0.0, f"turned by about {each[1]}° about its {each[0]} axis")
            for each in turns
        ),
        *(_Mistake(turn("z", angle) @ turn("x", 180), 0.0, "as if it were upside down") for angle in angles),
        *(_Mistake(np.eye(3), each, f"about {abs(each):g} m to one side") for each in (*_SHIFTS, *-_SHIFTS)),
    ]


_MISTAKES = _mistakes()


class Misplacement:
    """Of one sensor. Once found, it stands until the boom is seen in its place."""

    def __init__(self) -> None:
        self._mistake: _Mistake | None = None
        self._clouds, self._found_at = 0, 0.0

    def is_due(self) -> bool:
        """Counts a cloud, and says whether to `judge` it."""
        self._clouds += 1
        return self._is_searching or self._mistake is not None

    def judge(self, time: float, points: Floats, sensor: Transform, body: Sequence[Capsule]) -> str:
        """Words for where the sensor sees the crane, if elsewhere than its named and padded parts `body`.

        `points` (n, 3) have been placed in the base frame by the pose `sensor`.
        """
        boom, arm = (next(part for part in body if part.name == name) for name in ("boom", "arm"))
        points = points[np.linalg.norm(points - sensor.translation, axis=1) > MIN_RANGE]
        near = _near_returns(points, sensor, boom)
        in_place = int(_pieces_shown(near, np.array([[boom.a, boom.b]]), boom.radius, np.inf)[0][0])
        strays = near[~inside_capsules(near, body)]
        if len(strays) and in_place <= _PIECES - _OF_BOOM:
            mistakes = [self._mistake] if self._mistake and not self._is_searching else _MISTAKES
            booms, arms = (_appearances(mistakes, sensor, part, boom) for part in (boom, arm))
            pieces, returns = _pieces_shown(strays, booms, boom.radius, _MOST_CLUTTER)
            fitting = np.flatnonzero(pieces >= max(_OF_BOOM, in_place))
            for best in fitting[np.argsort(-returns[fitting], kind="stable")[:_TRIED]]:
                seen = [
                    Capsule(ends[best, 0], ends[best, 1], part.radius)
                    for ends, part in ((booms, boom), (arms, arm))
                ]
                if _pieces_shown(points, arms[best, None], arm.radius, _MOST_CLUTTER)[0] >= _OF_ARM and all(
                    _is_solid(part, points, sensor.translation) for part in seen
                ):
                    self._mistake, self._found_at = mistakes[best], time
                    break
        if in_place >= _OF_BOOM and abs(time - self._found_at) > _MEMORY:
            self._mistake = None
        return self._mistake.words if self._mistake else ""

    @property
    def _is_searching(self) -> bool:
        return self._clouds <= _FIRST or self._clouds % _EVERY == 0


def _near_returns(points: Floats, sensor: Transform, boom: Capsule) -> Floats:
    """Up to _MOST_POINTS of `points` (n, 3) that are near enough to the sensor to lie on a turned boom."""
    reach = np.linalg.norm(np.array([boom.a, boom.b]) - sensor.translation, axis=1).max() + boom.radius
    near = points[np.linalg.norm(points - sensor.translation, axis=1) < reach + _AROUND]
    return np.random.default_rng(0).choice(near, min(len(near), _MOST_POINTS), replace=False)


def _appearances(mistakes: Sequence[_Mistake], sensor: Transform, part: Capsule, boom: Capsule) -> Floats:
    """The ends (k, 2, 3) of a part's axis in the base frame, as each mistake would show them."""
    local = sensor.inverse().apply(np.array([part.a, part.b]))
    turned = np.einsum("ij,kjl,el->kei", sensor.rotation, np.array([each.turn for each in mistakes]), local)
    left = np.cross([0.0, 0.0, 1.0], boom.b - boom.a)
    shifts = np.outer([each.shift for each in mistakes], left / (np.linalg.norm(left) + 1e-9))
    return np.asarray(turned + sensor.translation + shifts[:, None])


def _pieces_shown(points: Floats, ends: Floats, radius: float, clutter: float) -> tuple[Counts, Counts]:
    """For each axis in `ends` (k, 2, 3): how many pieces of its capsule show, and the returns on those."""
    starts, length = ends[:, 0], float(np.linalg.norm(ends[0, 1] - ends[0, 0]))
    axes = (ends[:, 1] - starts) / length
    # A matrix product would wake BLAS's threads.
    along = np.einsum("kj,nj->kn", axes, points) - np.einsum("kj,kj->k", axes, starts)[:, None]
    squares = (points**2).sum(axis=1) - 2 * np.einsum("kj,nj->kn", starts, points) - along**2
    squares += (starts**2).sum(axis=1)[:, None]
    axis, point = np.nonzero((along > 0) & (along < length) & (squares < (radius + _AROUND) ** 2))
    piece = axis * _PIECES + np.minimum((along[axis, point] * (_PIECES / length)).astype(int), _PIECES - 1)
    is_on = squares[axis, point] < radius**2
    on, around = (
        np.bincount(piece[each], minlength=len(ends) * _PIECES).reshape(-1, _PIECES)
        for each in (is_on, ~is_on)
    )
    shows = (on >= _LEAST_RETURNS) & (around / np.maximum(on, 1) <= clutter)
    return shows.sum(axis=1), (on * shows).sum(axis=1)


def _is_solid(part: Capsule, points: Floats, origin: Floats) -> bool:
    """Whether the rays from `origin` (3,) to `points` (n, 3) that aim at a part's core end on it."""
    ranges = np.linalg.norm(points - origin, axis=1)
    aiming, passing = np.zeros((2, len(points)), bool)
    for middle in np.linspace(part.a, part.b, 2 * _PIECES) - origin:
        depths = np.einsum("nj,j->n", points - origin, middle) / ranges
        aims = (depths > 0) & (middle @ middle - depths**2 < (_CORE * part.radius) ** 2)
        aiming |= aims & (ranges > depths - part.radius)
        passing |= aims & (ranges > depths + part.radius)
    return bool(passing.sum() <= _MOST_PASSING * aiming.sum() and aiming.any())
