"""A scene file: ground, boxes, capsules, point clouds and an OctoMap in the base frame, in metres."""

import logging
import math
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from tscvpsto_ros.arrays import Floats, Point
from tscvpsto_ros.crane.body import MAX_LOG_DIAMETER, MAX_LOG_LENGTH, MAX_LOG_MASS, Log
from tscvpsto_ros.crane.hang import unit_vector
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.document import Section, load_document
from tscvpsto_ros.world.clouds import CLOUD_ENDINGS, is_cloud_file, read_cloud
from tscvpsto_ros.world.field import UNKNOWN_SPACE
from tscvpsto_ros.world.octomap import is_octomap_file, read_octomap
from tscvpsto_ros.world.transform import Transform
from tscvpsto_ros.world.voxel_map import VoxelMap
from tscvpsto_ros.world.zones import MAX_EXTENT, MAX_ZONES, Zone, box_zone, capsule_zone

MAX_SHAPES, MAX_LOOSE_LOGS = 10_000, 200
MAX_TAPER = 0.03
MAX_SCENE_POINTS = 100_000_000
# In metres from the base, along any axis. No crane reaches the first; past the second lie map coordinates.
_OUT_OF_REACH = 30.0
_MAX_CLOUD_DISTANCE = 10_000.0
_KEYS = ("name", "gravity", "ground_z", "boxes", "capsules", "clouds", "octomap", "keep_out", "areas", "logs")
_DOCUMENTS = (".yaml", ".yml", ".json")


@dataclass(frozen=True, eq=False)
class Box:
    """An upright box, turned by `yaw` about its centre."""

    center: Floats
    half_size: Floats
    yaw: float = 0.0
    name: str = ""


@dataclass(frozen=True, eq=False)
class Capsule:
    """All points within `radius` of the segment from `a` to `b`."""

    a: Floats
    b: Floats
    radius: float
    name: str = ""


class LooseLog(NamedTuple):
    """A log that lies level and along `yaw`, with its centre at `position` in the base frame."""

    log: Log
    position: ArrayLike
    yaw: float
    taper: float = 0.0  # m of diameter for each metre


@dataclass(frozen=True, eq=False)
class Scene:
    """What is not listed is free. `points` has shape (n, 3) and holds the clouds and the OctoMap's cells."""

    ground_z: float | None = None
    boxes: tuple[Box, ...] = ()
    capsules: tuple[Capsule, ...] = ()
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    gravity: Point | None = None  # which way is down, as a unit vector; None where the file does not say
    octomap: VoxelMap | None = None  # its unknown space is blocked
    areas: tuple[Box, ...] = ()  # named places, which are no obstacles
    logs: tuple[LooseLog, ...] = ()  # for the simulator alone
    keep_out: tuple[Zone, ...] = ()

    def with_areas_filled(self) -> "Scene":
        """With a box in each area, as wood may lie anywhere in it."""
        return replace(self, boxes=(*self.boxes, *self.areas))

    def area(self, name: str) -> Box:
        """Raises `InputError` if it has none of that name."""
        for area in self.areas:
            if area.name == name:
                return area
        known = ", ".join(area.name for area in self.areas) or "none"
        raise InputError(f"the scene has no area '{name}'; its areas are: {known}")


def box_corners(box: Box) -> Floats:
    """Shape (8, 3) in the base frame, with z changing fastest."""
    local = (np.indices((2, 2, 2)).reshape(3, -1).T * 2 - 1) * box.half_size
    level = (local[:, 0] + 1j * local[:, 1]) * np.exp(1j * box.yaw)
    return np.asarray(box.center + np.column_stack([level.real, level.imag, local[:, 2]]))


def load_scene(path: str | Path) -> Scene:
    """Read a scene file, or a lone point cloud or OctoMap. Raises `InputError` with file, key and cause."""
    if is_cloud_file(path):
        return Scene(points=_noting_reach(_placed_cloud(path, np.zeros(3)), path))
    if is_octomap_file(path):
        return _with_octomap(Scene(), read_octomap(path), path)
    document = _read_document(path)
    entries = {key: document.sections(key) for key in ("boxes", "capsules", "clouds", "areas", "logs")}
    for key, listed in entries.items():
        if len(listed) > (most := MAX_LOOSE_LOGS if key == "logs" else MAX_SHAPES):
            document.fail(key, f"{len(listed)} entries are past the limit of {most}")
    areas, logs = _read_areas(entries["areas"]), tuple(map(_read_log, entries["logs"]))
    boxes = tuple(_read_box(entry) for entry in entries["boxes"])
    capsules = tuple(_read_capsule(entry) for entry in entries["capsules"])
    clouds: list[Floats] = [np.empty((0, 3))]
    for entry in entries["clouds"]:
        clouds.append(_read_points(entry))
        if sum(map(len, clouds)) > MAX_SCENE_POINTS:
            document.fail("clouds", f"together they are past the limit of {MAX_SCENE_POINTS:,} points")
    ground_z = document.number("ground_z") if "ground_z" in document else None
    points = _noting_reach(np.concatenate(clouds), path)
    gravity, zones = _read_gravity(document), _read_zones(document)
    scene = Scene(ground_z, boxes, capsules, points, gravity, areas=areas, logs=logs, keep_out=zones)
    if "octomap" not in document:
        return scene
    return _with_octomap(scene, _read_octomap(document.section("octomap")), document.where("octomap"))


def load_gravity(path: str | Path) -> Point | None:
    """`Scene.gravity` alone, without reading the clouds."""
    return None if is_cloud_file(path) or is_octomap_file(path) else _read_gravity(_read_document(path))


def load_zones(path: str | Path) -> tuple[Zone, ...]:
    """`Scene.keep_out` alone, likewise."""
    return () if is_cloud_file(path) or is_octomap_file(path) else _read_zones(_read_document(path))


def _read_document(path: str | Path) -> Section:
    """A file with any other ending is a scene only if it reads as YAML."""
    try:
        document = load_document(path)
    except InputError as error:
        if Path(path).suffix.lower() in _DOCUMENTS or not os.path.isfile(path):
            raise
        line = re.search(r"line \d+: .*", str(error))
        fault = f". As a scene it has a fault in {line[0]}" if line else ""
        raise InputError(
            f"{path}: unknown format. These are read: a scene ({', '.join(_DOCUMENTS)}), an OctoMap (.bt) "
            f"and a point cloud ({CLOUD_ENDINGS}){fault}"
        ) from None
    return document.allow(*_KEYS)


def _read_gravity(document: Section) -> Point | None:
    if "gravity" not in document:
        return None
    gravity = document.numbers("gravity", 3)
    if not -gravity[2] > math.hypot(*gravity[:2]):
        cause = f"it must point down, within 45° of [0, 0, -1], got {gravity.tolist()}"
        document.fail("gravity", f"{cause}; an accelerometer reads the opposite")
    return unit_vector(gravity)


def _read_yaw(entry: Section) -> float:
    yaw = entry.number("yaw", 0.0)
    if abs(yaw) > 2 * math.pi + 0.01:
        entry.fail("yaw", f"{yaw:g} is more than a turn; give it in radians, not degrees")
    return yaw


def _read_box(entry: Section) -> Box:
    yaw = _read_yaw(entry.allow("name", "center", "half_size", "yaw"))
    return Box(
        entry.numbers("center", 3), entry.numbers("half_size", 3, above=0.0), yaw, entry.text("name", "")
    )


def _read_zones(document: Section) -> tuple[Zone, ...]:
    if "keep_out" not in document:
        return ()
    section = document.section("keep_out").allow("boxes", "capsules")
    boxes, capsules = section.sections("boxes"), section.sections("capsules")
    if (count := len(boxes) + len(capsules)) > MAX_ZONES:
        document.fail("keep_out", f"{count} zones are past the limit of {MAX_ZONES}")
    zones = [box_zone(box.name, box.center, box.half_size, box.yaw) for box in map(_read_box, boxes)]
    zones += [capsule_zone(each.name, each.a, each.b, each.radius) for each in map(_read_capsule, capsules)]
    for zone in zones:
        if np.abs([*zone.center, *zone.half_size, zone.radius]).max() > MAX_EXTENT:
            cause = (
                f"{zone.title} is past the limit of {MAX_EXTENT:g} m; give it in the base frame, in metres"
            )
            document.fail("keep_out", cause)
    return tuple(zones)


def _read_areas(entries: list[Section]) -> tuple[Box, ...]:
    areas: dict[str, Box] = {}
    for entry in entries:
        area = _read_box(entry)
        if not area.name or area.name in areas:
            entry.fail("name", "each area needs a name of its own")
        areas[area.name] = area
    return tuple(areas.values())


def _read_log(entry: Section) -> LooseLog:
    yaw = _read_yaw(entry.allow("center", "yaw", "length", "diameter", "taper", "mass"))
    figures = {key: entry.number(key, above=0.0) for key in ("length", "diameter")}
    figures |= {key: entry.number(key, 0.0, least=0.0) for key in ("mass", "taper")}
    most_taper = min(MAX_TAPER, figures["diameter"] / figures["length"])
    limits = MAX_LOG_LENGTH, MAX_LOG_DIAMETER, MAX_LOG_MASS, most_taper
    for (key, value), most, unit in zip(figures.items(), limits, ("m", "m", "kg", "m a metre"), strict=True):
        if value > most:
            entry.fail(key, f"must be at most {most:g} {unit}, got {value:g}")
    taper = figures.pop("taper")
    return LooseLog(Log(**figures), entry.numbers("center", 3), yaw, taper)


def _read_capsule(entry: Section) -> Capsule:
    radius = entry.allow("name", "a", "b", "radius").number("radius", least=0.0)
    return Capsule(entry.numbers("a", 3), entry.numbers("b", 3), radius, entry.text("name", ""))


def _read_points(entry: Section) -> Floats:
    offset = entry.allow("name", "file", "offset").numbers("offset", 3, (0, 0, 0))
    file = entry.path("file")
    if is_octomap_file(file):
        entry.fail("file", "an OctoMap is no cloud; give it as `octomap: {file: ...}`")
    try:
        return _placed_cloud(file, offset)
    except InputError as error:
        entry.fail("file", str(error))


def _read_octomap(entry: Section) -> VoxelMap:
    offset = entry.allow("file", "yaw", "offset", "unknown_space").numbers("offset", 3, (0, 0, 0))
    pose, file = Transform(Rotation.from_euler("z", _read_yaw(entry)).as_matrix(), offset), entry.path("file")
    if (unknown_space := entry.text("unknown_space", "blocked").lower()) not in UNKNOWN_SPACE:
        entry.fail("unknown_space", f"expected blocked or free, got '{unknown_space}'")
    try:
        octomap = read_octomap(file).moved(pose)
    except InputError as error:
        entry.fail("file", str(error))
    return replace(octomap, unknown=octomap.unknown[:0]) if unknown_space == "free" else octomap


def _with_octomap(scene: Scene, octomap: VoxelMap, source: str | Path) -> Scene:
    """The occupied cells become points too, which are what pictures show and the simulator touches."""
    try:
        centres = octomap.occupied_centres(_OUT_OF_REACH)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if not len(centres):
        logging.getLogger(__name__).warning(
            "%s: no occupied cell lies within %g m of the crane; is an offset missing?", source, _OUT_OF_REACH
        )
    return replace(scene, points=np.concatenate([scene.points, centres]), octomap=octomap)


def _placed_cloud(path: str | Path, offset: Floats) -> Floats:
    """A cloud that is left in map coordinates would read as free space, so it is refused."""
    points = read_cloud(path)
    points += offset
    if not _any_within(points, _MAX_CLOUD_DISTANCE):
        x, y, z = points[0]
        raise InputError(
            f"{path}: all its points lie over {_MAX_CLOUD_DISTANCE / 1e3:g} km from the crane, the first at "
            f"({x:.9g}, {y:.9g}, {z:.9g}); give it the `offset` in a scene that takes it to the base frame"
        )
    return points


def _noting_reach(points: Floats, path: str | Path) -> Floats:
    if len(points) and not _any_within(points, _OUT_OF_REACH):
        logging.getLogger(__name__).warning(
            "%s: no scanned point lies within %g m of the crane; is an offset missing?", path, _OUT_OF_REACH
        )
    return points


def _any_within(points: Floats, distance: float) -> bool:
    return bool(((points >= -distance) & (points <= distance)).all(axis=1).any())
