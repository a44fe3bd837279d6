"""The demo with `--pile`: one goal, and a check by what the simulator saw."""

import math

import numpy as np

from tscvpsto_ros.demo.recording import Recording
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.loading.pile.job import Task
from tscvpsto_ros.loading.pile.surface import is_inside
from tscvpsto_ros.world.scene import Scene


def pile_task(scene: Scene) -> Task:
    if not scene.logs:
        raise InputError("--pile needs a scene with logs, and with the areas pile and bunk")
    return Task(scene.area("pile"), scene.area("bunk"))


def check_pile(recording: Recording, scene: Scene, time: float) -> None:
    """`time` is that of the whole job, in seconds."""
    seen, logs = recording.diagnostics["crane_sim"], [each.log for each in scene.logs]
    is_loaded = is_inside(scene.area("bunk"), recording.logs.values[-1].mean(axis=1))
    volume = float(is_loaded @ np.array([math.pi * log.diameter**2 / 4 * log.length for log in logs]))
    pace = 60 * volume / time
    print(f"In the bunk: {is_loaded.sum()} of {len(logs)} logs, {volume:.2f} m³, {pace:.2f} m³ a minute.")
    touches = filter(None, seen["touched"].split(", "))
    faults = [f"contact: {touch}" for touch in touches if not touch.startswith(("grapple on", "log on"))]
    faults += [f"{key}: {seen[key]}" for key in ("self contacts", "end stop hits") if int(seen[key])]
    faults += [f"log {number + 1} is not in the bunk" for number in np.flatnonzero(~is_loaded)]
    if faults:
        raise CraneError(ErrorCode.TRACKING_FAILED, "; ".join(faults))
