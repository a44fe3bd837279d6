"""Where to put the open jaws, so that they close on as much wood as they can hold and on nothing else.

Each log is tried in a section across it. The jaws come down until frame or tines meet the surface, and are
pressed on, or their tips would ride over the logs. The best grasp has a jawful of wood above the tips.
Of equal ones it is the nearest. That takes a pile from the side that is seen, and leaves few logs alone.
But a steep side is taken from its top, or its logs would roll away.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.grapple import Grapple
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.loading.pile.stems import Stem
from tscvpsto_ros.loading.pile.surface import CELL, Surface, turned

# All assumed. In metres:
_SLACK = 0.07  # by which the jaws may be off their place
_SHIFTS = (0.0, -0.25, 0.25, -0.5, 0.5)  # along a log, where its middle is not free
_BUMP = 0.12  # by which a stump or a stake stands above what lies before and behind it
# By which the tip aims below where the jaws touch, where the frame would, and where they meet the ground.
_BITE, _ON_FRAME, _IN_GROUND = 0.35, 0.3, 0.15
_ALIKE = 0.15  # between two grasps that count as one
_ASKEW = 0.1  # rad between logs that still make a bunch
_LEAST_BITE = 0.4  # of its radius, by which a log's axis may be below the arc
_BETWEEN = 0.38  # of the span: how far from the jaws' middle wood is gathered
_JAWFUL = 0.2  # of a jaw's length squared, in that section; more tends to choke them
_GATHERED = 0.9  # the share of that which comes along
_NEARER = 0.04  # m² of wood that a grasp is worth for each metre by which it is nearer to the column
_OFF_MIDDLE = 0.4  # the same, to the middle of its log
_UNDERCUT, _STEEP = 0.2, 0.25  # the same, for each metre past the second by which wood beside it is higher
_MISFIT = 0.06  # m² that it loses for each log that lies askew, staggered or under others


class Grasp(NamedTuple):
    """In the base frame and in metres."""

    position: Floats  # (3,) the middle of the wood that is to be gripped
    yaw: float  # along it
    grip: Floats  # (3,) where the point `log_drop` below the tip goes
    bite: float  # by which that is lower than where the jaws will touch
    length: float  # of the longest of those logs
    volume: float  # m³ that it is expected to bring
    score: float  # m² of wood, less for logs that lie askew, under others or far out


def find_grasps(grapple: Grapple, surface: Surface, stems: list[Stem], down: Point = LEVEL) -> list[Grasp]:
    """The best first. `down` is gravity's direction."""
    tops = surface.points[surface.is_top]
    is_wood = np.zeros(len(tops), bool)
    for stem in stems:
        is_wood |= stem.covers(tops, _SLACK)
    found = []
    for stem in stems:
        for shift in _SHIFTS:
            if grasps := list(_Section(grapple, tops, is_wood, stems, stem, shift, down).grasps()):
                found += grasps
                break
    kept: list[Grasp] = []
    for grasp in sorted(found, key=lambda grasp: -grasp.score):
        if all(math.dist(grasp.grip, each.grip) > _ALIKE for each in kept):
            kept.append(grasp)
    return kept


class _Section:
    """The plane across `stem`, `shift` metres from its middle. x is along the log, and y aside."""

    def __init__(
        self,
        grapple: Grapple,
        tops: Floats,
        is_wood: np.ndarray,
        stems: list[Stem],
        stem: Stem,
        shift: float,
        down: Point,
    ) -> None:
        self._grapple, self._yaw, self._shift = grapple, stem.yaw, shift
        self._origin = (stem.middle + shift * stem.axis) * (1.0, 1.0, 0.0)
        self._asides = CELL * np.arange(
            -round(1.2 * grapple.span / CELL), round(1.2 * grapple.span / CELL) + 1
        )
        self._middles = turned(np.array([each.middle for each in stems]) - self._origin, self._yaw)
        self._axes = turned(np.array([each.axis for each in stems]), self._yaw)
        self._axes *= np.where(self._axes[:, :1] < 0, -1.0, 1.0)
        self._lengths, self._radii = np.array([each[2:] for each in stems]).T
        self._own = next(index for index, each in enumerate(stems) if each is stem)
        way = -self._middles[:, 0] / self._axes[:, 0].clip(1e-3)
        self._crosses = np.abs(way) < self._lengths / 2
        _, self._y, self._z = (self._middles + way[:, None] * self._axes).T

        local, reach = turned(tops - self._origin, self._yaw), grapple.width / 2 + _SLACK
        is_here = np.abs(local[:, 0]) < reach
        squares = self._radii**2 - (self._asides[:, None] - self._y) ** 2
        backs = np.where(self._crosses & (squares > 0), self._z + np.sqrt(squares.clip(0.0)), -np.inf)
        others = self._profile(local[is_here & ~is_wood])
        seen = self._profile(local[is_here])
        heights = np.where(np.isfinite(seen), seen, backs.max(axis=1))
        is_seen = np.isfinite(heights)
        # Wood may lie in a shadow, up to the ray that has passed over it.
        floor = min(heights[is_seen].min(), (self._z - self._radii)[self._crosses].min() + _SLACK)
        self._heights = np.interp(self._asides, self._asides[is_seen], heights[is_seen], floor, floor)
        self._heights -= _SLACK * ~is_seen
        self._is_seen = ndimage.binary_dilation(is_seen, iterations=2)
        # Wood that was not told apart runs on to both sides, as the ground does.
        before, behind = (self._profile(local[np.abs(local[:, 0] - at) < 0.3], 1) for at in (-1.0, 1.0))
        beside = np.where(
            np.isfinite(before + behind), np.minimum(before, behind), np.maximum(before, behind)
        )
        self._obstacles = np.where(others > beside + _BUMP, others, -np.inf)
        # The jaws hang level, so from here on each z is above a level line.
        self._tilt = float(turned(np.array(down), self._yaw)[1])
        self._heights, self._obstacles = (
            np.array([self._heights, self._obstacles]) - self._tilt * self._asides
        )
        self._z = self._z - self._tilt * self._y
        self._floor = min(self._heights.min(), (self._z - self._radii)[self._crosses].min())

    def grasps(self) -> Iterator[Grasp]:
        grapple, radii = self._grapple, self._radii
        areas = math.pi * radii**2
        is_straight = np.arccos(self._axes[:, 0].clip(-1.0, 1.0)) < _ASKEW + abs(self._axes[self._own, 2])
        is_fit = is_straight & (np.abs(self._middles[:, 0]) < 0.12 * self._lengths)
        pinned = self._pinned()
        for aside in self._asides[np.abs(self._asides) < 0.25 * grapple.span].tolist():
            tip, goal = self._landing(aside)
            if (
                self._obstacles
                > self._arc(max(goal, tip - _IN_GROUND), self._asides - aside, _SLACK) + _BUMP / 2
            ).any():
                continue
            is_swept = self._crosses & (
                self._z > self._arc(tip - _SLACK, self._y - aside, -radii / 2) - _LEAST_BITE * radii
            )
            if not (is_swept[self._own] and abs(self._y[self._own] - aside) < grapple.pivot_gap / 2):
                continue
            wood = self._yield(aside, tip)
            taken = areas * is_swept
            middle = taken @ np.c_[self._middles[:, 0], self._y, self._z] / taken.sum()
            score = max(wood, 0.1 * areas[self._own]) * (1.0 - 0.4 * abs(middle[1] - aside))
            score -= _MISFIT * int(np.sum(is_swept & (~is_fit | pinned)))
            score -= _UNDERCUT * max(
                self._highest(aside, grapple.span) - self._highest(aside, grapple.pivot_gap / 2) - _STEEP, 0.0
            )
            along = float(middle[0]) if abs(middle[0]) < 2 * _SLACK else 0.0
            places = np.array([middle, [along, aside, goal - grapple.log_drop]])
            places[:, 2] += self._tilt * places[:, 1]
            position, grip = self._origin + turned(places, -self._yaw)
            score -= _NEARER * math.hypot(*position[:2]) + _OFF_MIDDLE * abs(self._shift)
            length = float(self._lengths[is_swept].max())
            volume = max(min(wood, taken.sum()), areas[self._own]) * length
            yield Grasp(position, self._yaw, grip, tip - goal, length, float(volume), float(score))

    def _highest(self, aside: float, reach: float) -> float:
        """The z of the highest log's back within `reach` metres of `aside`."""
        is_near = self._crosses & (np.abs(self._y - aside) < reach)
        return float((self._z + self._radii)[is_near].max(initial=self._floor))

    def _yield(self, aside: float, tip: float) -> float:
        """The m² of wood that jaws may bring which land with the tip at this z."""
        grapple = self._grapple
        depths = self._heights - max(tip - grapple.lowest_drop, self._floor + _SLACK)
        is_between = np.abs(self._asides - aside) < _BETWEEN * grapple.span
        return _GATHERED * min(
            CELL * float(depths[is_between & self._is_seen].clip(0.0).sum()), _JAWFUL * grapple.jaw_length**2
        )

    def _profile(self, local: Floats, blur: int = 0) -> Floats:
        """The highest of `local` (n, 3) at each of `_asides`, or within `blur` of them."""
        heights = np.full(len(self._asides) + 2, -np.inf)
        columns = np.round((local[:, 1] - self._asides[0]) / CELL).astype(int) + 1
        for step in range(-blur, blur + 1):
            np.maximum.at(heights, (columns + step).clip(0, len(heights) - 1), local[:, 2])
        return heights[1:-1]

    def _landing(self, aside: float) -> tuple[float, float]:
        """The tip's z at which the open jaws meet the wood or the ground, and that to aim for."""
        grapple, across = self._grapple, np.abs(self._asides - aside)
        tips = grapple.pivot_drop + grapple.jaw_length * math.cos(grapple.open_angle)
        drops = np.select(
            [
                across < grapple.pivot_gap / 3 + CELL / 2,
                across < grapple.span / 2 - 0.6 * CELL,
                across < grapple.span / 2 + 0.6 * CELL,
            ],
            [grapple.frame_drop + 0.02, grapple.pivot_drop + 0.4 * grapple.jaw_length, tips + 0.02],
            -np.inf,
        )
        touch, lowest = float((self._heights + drops).max()), self._floor + tips
        frame = float(self._heights[across < grapple.pivot_gap / 2].max()) + grapple.frame_drop
        return max(touch, lowest), max(touch - _BITE, frame - _ON_FRAME, lowest - _IN_GROUND)

    def _arc(self, tip: float, across: Floats, wider: float | Floats) -> Floats:
        """The z of the tips' way at `across` from the jaws' middle; inf `wider` metres outside their span."""
        grapple = self._grapple
        squares = grapple.jaw_length**2 - (np.abs(across) - grapple.pivot_gap / 2) ** 2
        heights = tip - grapple.pivot_drop - np.sqrt(squares.clip(0.0))
        return np.where(np.abs(across) < grapple.span / 2 + wider, heights, np.inf)

    def _pinned(self) -> np.ndarray:
        """Whether each log has another lying across it."""
        ends = self._middles[:, None] + self._axes[:, None] * self._lengths[:, None, None] * [[-0.5], [0.5]]
        offsets = ends[None] - self._middles[:, None, None]  # under, over, end
        sides = (
            self._axes[:, None, None, 0] * offsets[..., 1] - self._axes[:, None, None, 1] * offsets[..., 0]
        )
        straddles = (sides.prod(axis=2) < 0) & (np.abs(sides).min(axis=2) > self._radii[:, None])
        return np.asarray(
            (straddles & straddles.T & (self._middles[:, 2] > self._middles[:, 2:])).any(axis=1)
        )
