"""A move as it was asked for: noted while the stack runs, and written as a case for `bench`."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.document import FORMAT_VERSION
from tscvpsto_ros.files.output import replace_file
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.transform import Transform
from tscvpsto_ros.world.zones import Zone

TOPIC = "move_cases"


def note_case(
    start: Floats,
    goal: Floats,
    log: Log | None,
    hang: Hang,
    contact: tuple[float, float],
    zones: tuple[Zone, ...],
    map_pose: Transform,
) -> str:
    """As JSON. `contact` is the retreat and the approach, and `map_pose` takes the map to the base frame."""
    case: dict[str, Any] = {"id": "recorded", "start": start, "goal": goal}
    case["retreat"], case["approach"] = contact
    if log:
        case["log"] = dataclasses.asdict(log) | {"grip_offset": hang.grip_offset}
    keep_out: dict[str, list[dict[str, Any]]] = {"boxes": [], "capsules": []}
    for zone in zones:
        if zone.is_box:
            yaw = math.atan2(zone.axes[0, 1], zone.axes[0, 0])
            keep_out["boxes"].append(
                {"name": zone.name, "center": zone.center, "half_size": zone.half_size, "yaw": yaw}
            )
        else:
            keep_out["capsules"].append(
                {"name": zone.name, "a": zone.ends[0], "b": zone.ends[1], "radius": zone.radius}
            )
    scene, pose = {"gravity": hang.down, "keep_out": keep_out}, [map_pose.rotation, map_pose.translation]
    noted = {"version": FORMAT_VERSION, "case": case, "scene": scene, "map_pose": pose}
    return json.dumps(noted, default=lambda array: array.tolist())


def files_beside(path: str | Path) -> dict[str, Path]:
    """The scene, the map's points and the crane file that go with the case file `path`."""
    endings = {"scene": ".json", "map": ".xyz", "crane": ".yaml"}
    return {kind: Path(path).parent / f"{Path(path).stem}-{kind}{ending}" for kind, ending in endings.items()}


def write_case(path: str | Path, noted: str, field: DistanceField | None, crane_file: bytes) -> None:
    """`noted` is from `note_case`, and `field` the map in its own frame. Raises `InputError`."""
    try:
        content = json.loads(noted)
        case, scene, pose = (
            dict(content["case"]),
            dict(content["scene"]),
            Transform(*map(np.array, content["map_pose"])),
        )
        points = pose.apply(_surface(field) if field else np.empty((0, 3)))
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"the recorded move cannot be used: {error}") from None
    files = files_beside(path)
    if len(points):
        scene["clouds"] = [{"file": files["map"].name}]
        with replace_file(files["map"]) as draft:
            np.savetxt(draft, points, "%.3f")
    with replace_file(files["crane"]) as draft:
        draft.write_bytes(crane_file)
    for target, document in (
        (files["scene"], scene),
        (path, {"scene": files["scene"].name, "cases": [case]}),
    ):
        with replace_file(target) as draft:
            draft.write_text(json.dumps({"version": FORMAT_VERSION, **document}, indent=1) + "\n", "utf-8")


def _surface(field: DistanceField) -> Floats:
    """Points (n, 3) on the obstacles: each free voxel beside one, moved down the field's slope onto it."""
    values, origin, size = field.grid[:3]
    cells = np.argwhere((values >= 0) & (values <= size))
    slopes = np.empty((len(cells), 3))
    for axis, step in enumerate(np.eye(3, dtype=int)):
        ahead, behind = (np.clip(cells + side * step, 0, np.array(values.shape) - 1) for side in (1, -1))
        slopes[:, axis] = values[tuple(ahead.T)] - values[tuple(behind.T)]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-9)
    return np.asarray(origin + size * cells - values[tuple(cells.T)][:, None] * slopes)
