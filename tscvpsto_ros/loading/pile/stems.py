"""Finds lying logs in a surface: a straight crest first, and then the cylinder under it.

A pallet's edge is too short or too flat-topped to pass, a stump too short, and a bush too rough.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import MAX_LOG_LENGTH
from tscvpsto_ros.loading.pile.surface import Surface, is_inside

LEAST_LENGTH = 1.7
# All in metres, and assumed.
_RADII = np.array([0.06, 0.075, 0.09, 0.105, 0.12, 0.14, 0.16, 0.18, 0.21, 0.25, 0.3])
_USUAL_RADIUS, _USUAL_WEIGHT = 0.11, 0.01
_ROUGH = 0.03  # of bark and range noise together
_RELIEF, _FLANK = 0.06, 0.25  # by which the surface falls beside a crest, and how near to it
_CREST_WIDTH, _CREST_HEIGHT = 0.06, 0.035  # half of each, for points to be on one line
_SIGHT, _STRIDE = 1.6, 0.2  # to either side of a seed, and between the places at which its line is tested
_LONGEST_GAP = 0.55  # of a log, as where another lies across it
_MOST_HIDDEN = 1.5  # times what is seen of a log
_STEEPEST = 0.5  # sine of a log's pitch
_PARTNERS, _MOST_POINTS = 20, 500
_LEADING = 0.8  # cosine of the most angle at which a log leads to the column


class Stem(NamedTuple):
    """As much of a log as has been seen, in the base frame."""

    middle: Floats  # (3,)
    axis: Floats  # (3,) of length 1
    length: float
    radius: float

    @property
    def yaw(self) -> float:
        return math.remainder(math.atan2(self.axis[1], self.axis[0]), math.pi)

    def covers(self, points: Floats, margin: float) -> NDArray[np.bool_]:
        """Which of `points` (n, 3) are within `margin` metres of it."""
        offsets = points - self.middle
        along = offsets @ self.axis
        beyond = along - along.clip(-self.length / 2, self.length / 2)
        squares = np.einsum("ij,ij->i", offsets, offsets) - along**2 + beyond**2
        return np.asarray(squares <= (self.radius + margin) ** 2)


def find_stems(surface: Surface) -> list[Stem]:
    """The logs that show at the top, and whose middles are in the surface's area."""
    points, cells = surface.points, surface.cells
    flanks = surface.lowest(_FLANK).ravel()[cells] + _RELIEF
    is_crest = surface.is_top & (points[:, 2] >= flanks)
    is_crest &= points[:, 2] >= surface.highest(0.05).ravel()[cells] - _CREST_HEIGHT
    raised = points[surface.highest(_FLANK).ravel()[cells] >= flanks]
    raised, stems = raised[_one_each(raised, _ROUGH)], list[Stem]()
    seeds, ways = _crest_lines(points[is_crest], surface)
    is_open = np.ones(len(seeds), bool)
    for index, (seed, way) in enumerate(zip(seeds, ways, strict=True)):
        if not is_open[index]:
            continue
        stem = _stem_under(raised, seed, way)
        if stem and not any(each.covers(stem.middle[None], -each.radius / 2)[0] for each in stems):
            stems.append(stem)
            is_open &= ~stem.covers(seeds, 2 * _ROUGH)
        else:
            is_open &= ~(
                Stem(seed, way, _SIGHT, 0.0).covers(seeds, _CREST_WIDTH) & (np.abs(ways @ way) > 0.99)
            )
    return [stem for stem in stems if is_inside(surface.area, stem.middle)]


def completed(stem: Stem, length: float, surface: Surface) -> Stem:
    """`stem`, made as long as the usual `length` in metres if an end of it only goes out of sight.

    Near the column the LiDARs see nothing. A log that leads there is taken to lie about the area's middle.
    """
    outward = stem.axis * math.copysign(1.0, stem.axis[:2] @ stem.middle[:2])
    beyond, tops, is_seen = np.linspace(0.1, 0.6, 6) + stem.length / 2, surface.highest(0.05), []
    for side in (-1, 1):
        axis = stem.middle + side * beyond[:, None] * outward
        heights = surface.at(tops, axis)
        is_seen.append(np.sum(np.isfinite(heights) & (heights < axis[:, 2])) >= 2)
    if not is_seen[0] and outward[:2] @ stem.middle[:2] > _LEADING * math.hypot(*stem.middle[:2]):
        mirrored = stem.length + 2 * float((stem.middle - surface.area.center)[:2] @ outward[:2])
        length = max(length, min(mirrored, _MOST_HIDDEN * stem.length))
    if stem.length > length - 2 * _STRIDE or all(is_seen):
        return stem
    shift = (length - stem.length) / 2 * (1 if is_seen[0] else -1)
    return stem._replace(middle=stem.middle + shift * outward, length=length)


def _one_each(points: Floats, size: float) -> NDArray[np.intp]:
    """The index of one of `points` (n, 3) for each cube of `size` metres."""
    return np.unique(np.floor(points / size).astype(np.int64) @ [1 << 40, 1 << 20, 1], return_index=True)[1]


def _frame(way: Floats) -> Floats:
    """Columns along `way` (3,), level to its left, and up."""
    (x, y, z), level = way.tolist(), math.hypot(way[0], way[1])
    return np.array([[x, -y / level, -z * x / level], [y, x / level, -z * y / level], [z, 0.0, level]])


def _crest_lines(crest: Floats, surface: Surface) -> tuple[Floats, Floats]:
    """Points (k, 3) of `crest`, each with the direction (k, 3) in which that runs on. The best come first."""
    seeds = crest[is_inside(surface.area, crest, 0.3)]
    seeds, tree, rng = seeds[_one_each(seeds, 0.3)], KDTree(crest), np.random.default_rng(0)
    found = []
    for seed, near in zip(seeds, tree.query_ball_point(seeds, _SIGHT), strict=True):
        offsets = crest[near] - seed
        lengths = np.linalg.norm(offsets, axis=1)
        partners = np.flatnonzero((lengths > 0.6 * _SIGHT) & (np.abs(offsets[:, 2]) < _STEEPEST * lengths))
        if not len(partners):
            continue
        partners = rng.permutation(partners)[: 3 * _PARTNERS]
        ways = offsets[partners] / lengths[partners, None]
        along, level = ways @ offsets.T, np.hypot(ways[:, :1], ways[:, 1:2])
        aside = (ways[:, :1] * offsets[:, 1] - ways[:, 1:2] * offsets[:, 0]) / level
        line, point = np.nonzero(np.abs(aside) < _CREST_WIDTH)
        along = along[line, point]
        is_on = np.abs(offsets[point, 2] - along * ways[line, 2]) < _CREST_HEIGHT
        is_met = np.zeros((len(ways), round(2 * _SIGHT / _STRIDE) + 1), bool)
        is_met[line[is_on], ((along[is_on] + _SIGHT) / _STRIDE).astype(int)] = True
        scores = is_met.sum(axis=1) + 1e-3 * np.bincount(line[is_on], minlength=len(ways))
        if scores.max() * _STRIDE > 0.8 * LEAST_LENGTH:
            found.append([scores.max(), *seed, *ways[scores.argmax()]])
    table = np.array(sorted(found, reverse=True)).reshape(-1, 7)
    return table[:, 1:4], table[:, 4:]


def _stem_under(points: Floats, seed: Floats, way: Floats) -> Stem | None:
    """The log whose crest runs through `seed` (3,) along `way` (3,), if there is one."""
    frame = _frame(way)
    local = (points - seed) @ frame
    is_near = (np.abs(local[:, 1]) < 0.5) & (np.abs(local[:, 2] + 0.15) < 0.45)
    local = local[is_near & (np.abs(local[:, 0]) < MAX_LOG_LENGTH)]
    if (shape := _first_circle(local[np.abs(local[:, 0]) < _SIGHT])) is None:
        return None
    ends = -_SIGHT, _SIGHT
    for _ in range(2):
        shape = _refined(local[(local[:, 0] >= ends[0]) & (local[:, 0] <= ends[1])], shape)
        if not 0.8 * _RADII[0] < shape[4] < 1.2 * _RADII[-1]:
            return None
        aside, up = _from_axis(local, shape)
        gaps = np.hypot(aside, up) - shape[4]
        ends = _run_around_zero(local[(np.abs(gaps) < _ROUGH) & (up > 0.5 * shape[4]), 0])
        if ends[1] - ends[0] < LEAST_LENGTH:
            return None
    is_along = (local[:, 0] > ends[0] + shape[4]) & (local[:, 0] < ends[1] - shape[4])
    if not _is_round(aside[is_along], up[is_along], shape[4]):
        return None
    first, last = (seed + frame @ [s, shape[0] + shape[1] * s, shape[2] + shape[3] * s] for s in ends)
    return Stem(
        (first + last) / 2, (last - first) / math.dist(first, last), ends[1] - ends[0], float(shape[4])
    )


def _from_axis(local: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """`shape` (5,) is the axis's place aside and its slope, the same upward, and the radius."""
    return local[:, 1] - shape[0] - shape[1] * local[:, 0], local[:, 2] - shape[2] - shape[3] * local[:, 0]


def _first_circle(local: Floats) -> Floats | None:
    """Of some circles that hang from the crest, the one with most points on its upper half and none in it."""
    local = local[(np.abs(local[:, 1]) < 0.35) & (local[:, 2] < 0.05)]
    if len(local) < 2 * _PARTNERS:
        return None
    local = local[:: len(local) // _MOST_POINTS + 1]
    asides, radii = (each.reshape(-1, 1) for each in np.meshgrid(np.linspace(-0.075, 0.075, 7), _RADII))
    heights = -np.sqrt((radii**2 - asides**2).clip(0.0)) - _ROUGH / 3
    gaps = np.hypot(local[:, 1] - asides, local[:, 2] - heights) - radii
    is_on = (np.abs(gaps) < 0.7 * _ROUGH) & (local[:, 2] > heights)
    scores = is_on.sum(axis=1) - 3 * (gaps < -1.3 * _ROUGH).sum(axis=1)
    best = int((scores * (1.0 - radii[:, 0])).argmax())  # a wide one also meets the logs beside it
    return np.array([asides[best, 0], 0.0, heights[best, 0], 0.0, radii[best, 0]])


def _refined(local: Floats, shape: Floats) -> Floats:
    """Gauss-Newton steps on the points' distances from the cylinder, with Tukey's weights."""
    local = local[np.hypot(*_from_axis(local, shape)) < shape[4] + 0.12]
    for width in _ROUGH * np.array([2.0, 1.7, 1.4, 1.4, 1.4]):
        aside, up = _from_axis(local, shape)
        radii = np.hypot(aside, up) + 1e-9
        weights = (1.0 - ((radii - shape[4]) / width) ** 2).clip(0.0) ** 2 * (up > -0.3 * shape[4])
        slopes = np.array([aside, aside * local[:, 0], up, up * local[:, 0], radii]) / radii
        weighted = slopes * weights
        # A short arc says little of the radius, and the logs beside it make that seem large.
        pull = _USUAL_WEIGHT * weights.sum() * np.eye(5)[4]
        gradient = weighted @ (radii - shape[4]) + pull * (_USUAL_RADIUS - shape[4])
        shape = shape + np.linalg.solve(weighted @ slopes.T + np.diag(pull + 0.1), gradient)
    return shape


def _run_around_zero(places: Floats) -> tuple[float, float]:
    """The ends of the stretch of `places` (n,) that holds 0 and has no long gap."""
    places = np.sort(np.append(places, 0.0))
    starts = np.flatnonzero(np.diff(places, prepend=-np.inf) > _LONGEST_GAP)
    run = next(each for each in np.split(places, starts[1:]) if each[-1] >= 0.0)
    # A few points past an end are chance, or a wall's.
    pieces = np.split(run, np.flatnonzero(np.diff(run) > _STRIDE) + 1)
    pieces = [each for each in pieces if len(each) > 3 and np.ptp(each) > _STRIDE / 2]
    return (float(pieces[0][0]), float(pieces[-1][-1])) if pieces else (0.0, 0.0)


def _is_round(aside: Floats, up: Floats, radius: float) -> bool:
    """Whether points (n,) around an axis show a smooth arc, with nothing inside it and no flat top beside."""
    gaps, angles = np.hypot(aside, up) - radius, np.arctan2(aside, up)
    is_on = (np.abs(gaps) < _ROUGH) & (up > 0.0)
    if is_on.sum() < 2 * _PARTNERS:
        return False
    first, last = np.percentile(angles[is_on], [5, 95])
    is_astray = (np.abs(gaps) >= _ROUGH) & (gaps < 3 * _ROUGH) & (angles > first) & (angles < last)
    is_level = np.abs(up - radius) < 0.7 * _ROUGH
    top, *shoulders = (np.sum(is_level & (np.abs(aside / radius - at) < 0.25)) for at in (0.0, -1.0, 1.0))
    is_smooth = is_astray.sum() < 0.3 * is_on.sum() and np.sum(gaps < -2 * _ROUGH) < 0.1 * is_on.sum()
    return bool(is_smooth and last - first > 0.9 and max(shoulders) < 0.6 * top)
