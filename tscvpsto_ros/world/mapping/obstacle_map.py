"""A map of what the sensors have seen, on top of a scene's fixed shapes."""

import copy
import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.mapping import range_image as rays
from tscvpsto_ros.world.mapping.cells import BLURRED, SOLID, THIN, Cells, Flags, Hits
from tscvpsto_ros.world.mapping.coverage import TURN
from tscvpsto_ros.world.mapping.deskew import Sweep, smear
from tscvpsto_ros.world.mapping.distances import cell_distances, scratch_for
from tscvpsto_ros.world.mapping.extent import scene_on_grid
from tscvpsto_ros.world.mapping.forgetting import MISSES_TO_FORGET, weigh_against
from tscvpsto_ros.world.mapping.lone_returns import FALSE_RETURNS, LoneReturns
from tscvpsto_ros.world.mapping.own_body import behind_capsules, inside_capsules
from tscvpsto_ros.world.mapping.sources import Source
from tscvpsto_ros.world.scene import Capsule, Scene
from tscvpsto_ros.world.transform import Transform

__all__ = ["MISSES_TO_FORGET", "THICKNESS", "ObstacleMap"]

# Where the sensor's place is not known, rain is taken to be as dense as this many metres from one.
_ASSUMED_RANGE = 3.0
_STILL = Sweep()
THICKNESS = 0.3  # m, assumed: that of a trunk or a post


class ObstacleMap:
    """Occupied cells, half a voxel wide, in the base frame. Space without a return counts as free.

    Args:
        crane: sets the map's extent, unless `bounds` does.
        scene: obstacles that are always there, such as the truck.
        voxel_size: of the field, in metres.
        bounds: two opposite corners, shape (2, 3), in metres.
        forget_after: seconds for which an unchanged view must lack a cell before it goes; 0 is never.
        false_returns: the share of beams that may come back from rain; with 0 every return counts.
        thickness: metres for which a surface is taken to go on behind what a sensor sees of it.
    """

    def __init__(
        self,
        crane: Crane,
        scene: Scene,
        voxel_size: float = 0.1,
        bounds: Floats | None = None,
        forget_after: float = 10.0,
        false_returns: float = FALSE_RETURNS,
        thickness: float = THICKNESS,
    ) -> None:
        self.voxel_size, self._forget_after, self._false_returns = voxel_size, forget_after, false_returns
        self._thickness = thickness
        self._scene_field = scene_on_grid(crane, scene, voxel_size, bounds)
        self.origin, self._fixed = self._scene_field.bounds[0], self._scene_field.grid.distances
        self._scratch = scratch_for(self.shape)
        self._ground_z = -np.inf if scene.ground_z is None else scene.ground_z
        self._column_top = Transform(translation=np.array([0.0, 0.0, crane.body.column_height]))
        self._view_numbers = itertools.count()
        self.clear()

    def clear(self) -> None:
        """Forget all but the scene."""
        self._cells = Cells(self.origin, self.voxel_size, self.shape)
        self._lone = LoneReturns(self._false_returns)
        self._sources: dict[str, Source] = {}
        self._time = 0.0

    @property
    def cell_count(self) -> int:
        return len(self._cells.keys) + sum(len(source.trusted) for source in list(self._sources.values()))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._fixed.shape

    @property
    def stamp(self) -> float:
        """The time up to which every sensor that sends a stream of clouds has seen."""
        sources = [source for source in self._sources.values() if source.clouds or source.refusal]
        streams = [source.seen_at for source in sources if source.is_stream]
        return min(streams, default=max((source.seen_at for source in sources), default=0.0))

    @property
    def is_provisional(self) -> bool:
        """Whether it holds a first cloud's lone returns, which more clouds may show to be rain."""
        return any(len(source.trusted) for source in self._sources.values())

    def faults(self) -> list[str]:
        """Names each sensor that is blind, in whole or in part, or has fallen silent while others go on."""
        return [fault for source in self._sources.values() if (fault := source.fault(self._time))]

    def insert(
        self,
        points: Floats,
        time: float,
        sensor: Transform | None = None,
        source: str = "",
        own_body: Sequence[Capsule] = (),
        sweep: Sweep = _STILL,
    ) -> int:
        """Add a cloud, and return how many of its returns lie inside the map: 0 from a blinded sensor.

        Args:
            points: shape (n, 3), in the base frame. Those that are not finite are skipped.
            time: in seconds, on any clock that all clouds share.
            sensor: the pose from which the rays came, where that is known.
            source: tells one sensor from another.
            own_body: the crane. Points in it are no obstacles, and cells in it are neither seen nor missed.
            sweep: how the sensor moved meanwhile.
        """
        points, pose = np.require(points, float, ["C", "A", "W"]), sensor or self._column_top
        origins = np.tile(pose.translation, (len(points), 1)) if sweep.origins is None else sweep.origins
        x, y, z = pose.translation.tolist()
        image = rays.range_image(points, origins, (float(x), float(y), float(z)))
        kinds = rays.classify(image, points, sensor is not None)
        is_return, is_own = kinds != rays.NOTHING, inside_capsules(points, own_body)
        inside = is_return & (self._cells.keys_of(points) >= 0)

        self._time, sender = time, self._sources.setdefault(source, Source(source, time))
        sender.follow_clock(time, self._sources.values())
        is_new_view = sender.hear(time, pose, self._view_numbers)
        sender.coverage.update(time, pose, points.compress(is_return, axis=0), is_own[is_return], is_new_view)
        if not inside.any():
            return 0

        wanted = inside & ~is_own & (points[:, 2] > self._ground_z)
        if sensor is not None:
            wanted &= ~behind_capsules(points, pose.translation, own_body)
        hits = self._weigh_for(points, np.where(wanted, kinds, rays.NOTHING), sweep, sensor, sender, own_body)
        verdicts = np.full(len(self._cells.keys), rays.UNSEEN, np.uint8)
        # A blurred ray may have passed anywhere, so it clears nothing.
        if sensor is not None and sweep.ends is None:
            verdicts = rays.look_at(image, ~np.isin(kinds, (rays.LONE, rays.MIXED)), self._cells.points)
        patience = self._forget_after if sweep.ends is None else 0.0
        kept = weigh_against(self._cells, verdicts, sender, patience, own_body, sensor)
        self._cells.update(kept, hits, sender.view)
        # Rain still comes back from in front of a sensor that sees nothing else.
        if sender.coverage.is_blinded and not (kinds[~is_own] == rays.SUPPORTED).any():
            return 0
        sender.note_sight(time)
        return int(inside.sum())

    def refuse(self, source: str, time: float, cause: str) -> None:
        """Note a cloud that cannot be believed. The map ages until that sensor sends a sound one."""
        self._sources.setdefault(source, Source(source, time)).refusal = cause

    def is_in_mid_turn(self, source: str, time: float) -> bool:
        """Whether a sensor has just seen something, so that an empty cloud may be a part of its turn."""
        sender = self._sources.get(source)
        return sender is not None and sender.is_stream and abs(time - sender.seen_at) <= TURN

    def erase(self, capsule: Capsule) -> None:
        """Forget what lies inside a capsule, such as a log that has been picked up."""
        self._cells.keep(~inside_capsules(self._cells.points, [capsule]))
        for source in self._sources.values():
            source.trusted = source.trusted[~inside_capsules(source.trusted, [capsule])]

    def field(self) -> DistanceField:
        """The distances to the scene and to all remembered points, never overstated."""
        trusted = np.vstack([np.empty((0, 3)), *(source.trusted for source in self._sources.values())])
        values = cell_distances(self._cells.indices(trusted), self._fixed, self.voxel_size, self._scratch)
        # These values have no gaps or steps, so the search that a new field makes for those is spared.
        field = copy.copy(self._scene_field)
        field.grid = field.grid._replace(distances=values)
        return field

    def _weigh_for(
        self,
        points: Floats,
        kinds: rays.Kinds,
        sweep: Sweep,
        sensor: Transform | None,
        sender: Source,
        own_body: Sequence[Capsule],
    ) -> Hits:
        """What this cloud shows, with those before it. `kinds` (n,) is NOTHING for points to leave out."""

        def places_of(chosen: NDArray[np.int64]) -> Floats:
            own = points[chosen, None]
            return np.hstack([own, own.repeat(2, axis=1) if sweep.ends is None else sweep.ends[chosen]])

        doubted = (kinds != rays.NOTHING) & (kinds != rays.SUPPORTED) & (self._false_returns > 0)
        solid, lone = np.flatnonzero((kinds != rays.NOTHING) & ~doubted), np.flatnonzero(doubted)
        known = self._cells.kinds_near(points[lone])
        repeats, lone = lone[known != BLURRED], lone[known == BLURRED]
        if not sender.clouds:
            sender.trusted = np.vstack([points[lone], self._blur(places_of(lone), own_body)])
        if sensor is None:
            beams = np.tile([0.0, 0.0, _ASSUMED_RANGE], (len(lone), 1))
            mixed = inside_capsules(points[lone], own_body, rays.MIXED_DEPTH)
        else:
            beams, mixed = points[lone] - sensor.translation, kinds[lone] == rays.MIXED
        thin = self._lone.weigh(places_of(lone), mixed, beams, len(points), self._time)
        # A return may have waited while the crane came, or while the log that it hit was picked up.
        thin = thin[~inside_capsules(thin[:, 0], own_body)]
        blurs = thin if sweep.ends is None else np.vstack([thin, places_of(np.r_[solid, repeats])])
        blur = self._blur(blurs, own_body)
        found = [np.full(len(solid), SOLID), known[known != BLURRED], np.full(len(thin), THIN)]
        places = np.vstack([points[solid], points[repeats], thin[:, 0], blur])
        backs = np.full(places.shape, np.nan)
        if sensor is not None and self._thickness > 0:
            backs[: len(solid)] = self._backs(places[: len(solid)], sensor, own_body)
        return Hits(places, np.concatenate([*found, np.full(len(blur), BLURRED)]).astype(np.int16), backs)

    def _backs(self, points: Floats, sensor: Transform, own_body: Sequence[Capsule]) -> Floats:
        """No beam reaches the back of a post, and a swinging log must not take it for free space."""
        beams = points - sensor.translation
        backs = points + beams * (self._thickness / np.sqrt(np.einsum("ij,ij->i", beams, beams)))[:, None]
        backs[inside_capsules(backs, own_body)] = np.nan
        return np.asarray(backs)

    def _blur(self, places: Floats, own_body: Sequence[Capsule]) -> Floats:
        """Where else, within the map, returns with these places (n, 3, 3) may have come from."""
        blur = smear(places[:, 0], places[:, 1:], self._cells.size / 2)
        wanted: Flags = (self._cells.keys_of(blur) >= 0) & (blur[:, 2] > self._ground_z)
        return np.asarray(blur.compress(wanted & ~inside_capsules(blur, own_body), axis=0))
