"""A spinning LiDAR on the simulated crane. All its figures are assumed, and match no product.

It takes the crane's pose from MuJoCo's geometry, so that an error in the mapper's kinematics would show.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.sim.rays import MAX_RANGE, PointGrid, cast, point_grid, solids_of
from tscvpsto_ros.world.mapping.cloud_mapper import Cloud
from tscvpsto_ros.world.mapping.mounts import Mount
from tscvpsto_ros.world.scene import Scene

SWEEP_TIME = 0.2  # s
_SNAPSHOT_PERIOD = 0.025  # s
_RAIN_RANGES = (1.0, 8.0)  # m
_MIXED_DEPTHS = (0.2, 1.0)  # m behind the edge
# Steps of the plastic number's sequence, which fills a square evenly and never repeats.
_INTERLACE = np.array([0.7548776662466927, 0.5698402909980532])


@dataclass(frozen=True)
class LidarModel:
    """Fans of `rings` beams about the sensor's z axis, `columns` of them in a turn."""

    rings: int = 32
    columns: int = 512
    elevations: tuple[float, float] = (-math.radians(52), math.radians(52))
    interlaced: bool = True  # each sweep falls between the beams of those before it
    range_noise: float = 0.015  # m, one standard deviation
    rain: float = 0.0  # the share of beams that come back from a drop
    mixed_returns: float = 0.03  # the share of the beams at an edge that come back from behind it
    dropouts: float = 0.01  # the share of beams that are lost

    def __post_init__(self) -> None:
        if self.rings < 2 or self.columns < 2:
            raise InputError(f"a LiDAR needs 2 or more rings and columns, got {self.rings} x {self.columns}")
        for name in ("rain", "mixed_returns", "dropouts"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"a LiDAR's {name} must be a share from 0 to 1, got {getattr(self, name)}")


class Snapshot(NamedTuple):
    """The truth at one moment."""

    time: float
    slew: float
    shapes: Scene  # without the crane and the logs
    names: list[str]  # (k,) of the capsules: the crane's and the logs, then the scene's
    capsules: Floats  # (k, 7) both ends and the radius


def snapshot(machine: SimulatedCrane) -> Snapshot:
    scene, (names, table) = machine.scene, machine.solids()
    rows = np.reshape([[*each.a, *each.b, each.radius] for each in scene.capsules], (-1, 7))
    names += [each.name for each in scene.capsules]
    return Snapshot(machine.time, float(machine.positions[0]), scene, names, np.vstack([table, rows]))


class Recorder:
    """Collects the snapshots of each `sweep_time` seconds. Unlike casting, that is cheap."""

    def __init__(self, sweep_time: float = SWEEP_TIME) -> None:
        self._sweep_time = sweep_time
        self._snapshots: list[Snapshot] = []

    def watch(self, machine: SimulatedCrane) -> list[Snapshot] | None:
        """Call this after each advance. It returns the snapshots of a sweep that has just ended."""
        taken, now = self._snapshots, machine.time + 1e-6
        has_ended = bool(taken) and now - taken[0].time >= self._sweep_time
        if has_ended or not taken or now - taken[-1].time >= _SNAPSHOT_PERIOD:
            taken.append(snapshot(machine))
        if not has_ended:
            return None
        self._snapshots = taken[-1:]
        return taken


class Lidar:
    """One sensor. Beams without a return come as (0, 0, 0).

    Attributes:
        blind: the azimuths from and to which no beam returns, in radians in its own frame; or None.
        is_dead: whoever asks it for sweeps leaves it out.
    """

    def __init__(
        self, mount: Mount, model: LidarModel | None = None, seed: int = 0, grid: PointGrid | None = None
    ) -> None:
        self.mount, self.model, self._grid = mount, model or LidarModel(), grid
        self.blind: tuple[float, float] | None = None
        self.is_dead = False
        self._rng = np.random.default_rng([seed, *mount.frame.encode()])
        self._phase = self._rng.random(2)

    def sweep(self, snapshots: Sequence[Snapshot]) -> Cloud:
        """One turn, from the first of `snapshots` to the last, stamped at its start."""
        model, last = self.model, snapshots[-1]
        self._grid = self._grid or point_grid(last.shapes.points)
        self._phase = (self._phase + _INTERLACE * model.interlaced) % 1.0
        turns = (np.arange(model.columns) + self._phase[0]) / model.columns
        azimuths, (low, high) = 2 * math.pi * turns - math.pi, model.elevations
        elevations = low + (high - low) * (np.arange(model.rings) + self._phase[1]) / model.rings
        beams = np.empty((model.columns, model.rings, 3))
        beams[..., 0] = np.outer(np.cos(azimuths), np.cos(elevations))
        beams[..., 1] = np.outer(np.sin(azimuths), np.cos(elevations))
        beams[..., 2] = np.sin(elevations)

        stamp, times = snapshots[0].time, turns * (last.time - snapshots[0].time)
        slews, capsules, names = _between(snapshots, stamp + times)
        rotations, origins = self._poses(slews, capsules[:, names.index("boom")])
        ranges = np.empty(beams.shape[:2])
        directions = beams @ rotations.transpose(0, 2, 1)
        cast(solids_of(last.shapes, self._grid), capsules, origins, directions, ranges)
        ranges = self._spoil(ranges)
        if blind := self.blind:
            ranges[(azimuths - blind[0]) % (2 * math.pi) <= blind[1] - blind[0]] = 0.0
        points = (beams * ranges[..., None]).reshape(-1, 3)
        return Cloud(self.mount.frame, stamp, points, np.repeat(times, model.rings))

    def _poses(self, slews: Floats, booms: Floats) -> tuple[Floats, Floats]:
        """Rotations (c, 3, 3) and origins (c, 3) at `slews` (c,), with the boom's capsules (c, 7)."""
        turns = slews * (self.mount.link != "base")
        ahead = np.column_stack([np.cos(turns), np.sin(turns), np.zeros(len(turns))])
        left, roots = np.cross([0.0, 0.0, 1.0], ahead), np.zeros_like(ahead)
        if self.mount.link == "boom":
            ends = booms[:, :3], booms[:, 3:6]
            # Its pivot is the end that is nearer to the column's foot.
            roots, elbows = sorted(ends, key=lambda end: float(np.linalg.norm(end[0])))
            ahead = (elbows - roots) / np.linalg.norm(elbows - roots, axis=1, keepdims=True)
        links = np.stack([ahead, left, np.cross(ahead, left)], axis=-1)
        return links @ self.mount.pose.rotation, roots + links @ self.mount.pose.translation

    def _spoil(self, truth: Floats) -> Floats:
        """Measured ranges (c, r) for true ones; 0 where nothing comes back."""
        model, rng, ranges = self.model, self._rng, truth.copy()
        # A beam at an edge lights what lies behind it too.
        behind = np.where(truth < MAX_RANGE, truth, 0.0)
        gaps = np.maximum(np.roll(behind, 1, axis=0), np.roll(behind, -1, axis=0)) - truth
        mixed = (gaps > 2 * _MIXED_DEPTHS[0]) & (rng.random(truth.shape) < model.mixed_returns)
        ranges[mixed] += rng.uniform(_MIXED_DEPTHS[0], np.minimum(gaps[mixed], _MIXED_DEPTHS[1]))
        ranges += rng.normal(0.0, model.range_noise, truth.shape)
        ranges[(truth >= MAX_RANGE) | (ranges < 0) | (rng.random(truth.shape) < model.dropouts)] = 0.0
        # Each of these is a false return: its drop is drawn in front of whatever the beam would meet.
        wet = (rng.random(truth.shape) < model.rain) & (truth > _RAIN_RANGES[0])
        ranges[wet] = rng.uniform(_RAIN_RANGES[0], np.minimum(truth[wet], _RAIN_RANGES[1]))
        return ranges


def set_faults(lidars: Sequence[Lidar], text: str) -> None:
    """Replace all their faults by "dead FRAME" or "blind FRAME [FROM TO]", with ; between. In radians."""
    frames, dead, blind = [lidar.mount.frame for lidar in lidars], set(), {}
    for words in filter(None, (entry.split() for entry in text.split(";"))):
        try:
            first, last = [float(word) for word in words[2:]] or (-math.pi, math.pi)
        except ValueError:
            first = last = math.nan
        is_known = (words[0], len(words)) in (("dead", 2), ("blind", 2), ("blind", 4))
        if not (is_known and words[1] in frames and 0 < last - first <= 2 * math.pi):
            raise InputError(
                f"expected 'dead FRAME' or 'blind FRAME [FROM TO]', with increasing azimuths in radians "
                f"and a frame among {', '.join(frames)}; got {' '.join(words)!r}"
            )
        if words[0] == "dead":
            dead.add(words[1])
        else:
            blind[words[1]] = first, last
    for lidar, frame in zip(lidars, frames, strict=True):
        lidar.is_dead, lidar.blind = frame in dead, blind.get(frame)


def _between(snapshots: Sequence[Snapshot], times: Floats) -> tuple[Floats, Floats, list[str]]:
    """The slew (c,) and the capsules (c, k, 7) at `times` (c,), and the capsules' names."""
    # A release changes the list. What came before it is left out, and the sweep sees the first pose after it.
    names = snapshots[-1].names
    alike = [each for each in snapshots if len(each.names) == len(names)]
    table = np.array([each.capsules for each in alike])
    stamps = [each.time for each in alike]
    places = np.interp(times, stamps, np.arange(len(alike)))
    before = places.astype(int)
    after, share = np.minimum(before + 1, len(alike) - 1), (places - before)[:, None, None]
    slews = np.interp(times, [each.time for each in snapshots], [each.slew for each in snapshots])
    capsules, moving = table[before], np.flatnonzero(np.ptp(table, axis=0).any(axis=1))
    capsules[:, moving] += share * (table[:, moving][after] - capsules[:, moving])
    return slews, capsules, names
