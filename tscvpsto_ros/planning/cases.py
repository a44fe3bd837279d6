"""A case file: a scene, and moves to plan in it."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.files.document import Section, load_document
from tscvpsto_ros.world.scene import Scene, load_scene

# Slew and rotator together turn less than this, so a greater yaw is in degrees.
_MAX_YAW = 8 * math.pi


@dataclass(frozen=True, eq=False)
class Case:
    """One move. A case whose values cannot be read has an `error`, and spoils no other case."""

    id: str
    start: Floats  # (5,)
    goal: Floats  # (4,) x, y, z, yaw
    log: Log | None = None
    error: CraneError | None = None
    start_source: str = ""  # the file and key, or the flag, that gave the start
    grip_offset: float = 0.0  # m; for the simulator alone, as nobody tells a real crane
    approach: float = 0.0  # m, as for `Planner.plan`
    retreat: float = 0.0


def check_yaw(yaw: float, source: str) -> None:
    """Refuse a goal's yaw that was typed in degrees, which the planner would wrap into some other yaw."""
    if _MAX_YAW < abs(yaw) < math.inf:
        cause = f"{source}: a yaw of {yaw:g} is more than four turns; give it in radians, not degrees"
        raise InputError(cause, ErrorCode.INVALID_GOAL)


def load_cases(path: str | Path) -> tuple[Scene, list[Case]]:
    """Read a case file and its scene. Keys of the user's own, such as reference times, are passed over."""
    document = load_document(path).refuse_misspelt("scene", "cases")
    if "cases" not in document:
        document.fail("cases", "missing")
    cases = [_read_case(entry, index) for index, entry in enumerate(document.sections("cases"))]
    if "scene" not in document:
        logging.getLogger(__name__).warning("%s names no scene, so its moves have no obstacles", path)
        return Scene(), cases
    scene = document.path("scene")
    try:
        return load_scene(scene), cases
    except InputError as error:
        document.fail("scene", str(error))


def _read_case(entry: Section, index: int) -> Case:
    name = entry.refuse_misspelt("id", "start", "goal", "log").text("id", str(index))
    code = ErrorCode.INVALID_INPUT
    try:
        start = entry.numbers("start", 5)
        code = ErrorCode.INVALID_GOAL
        goal = entry.numbers("goal", 4)
        check_yaw(goal[3], entry.where("goal"))
        approach, retreat = (entry.number(key, 0.0) for key in ("approach", "retreat"))
        code = ErrorCode.INVALID_PAYLOAD
        log, offset = _read_log(entry) if "log" in entry else (None, 0.0)
        return Case(name, start, goal, log, None, entry.where("start"), offset, approach, retreat)
    except InputError as error:
        return Case(name, np.zeros(5), np.zeros(4), error=InputError(error.message, code))


def _read_log(case: Section) -> tuple[Log, float]:
    entry = case.section("log").allow("length", "diameter", "mass", "grip_offset")
    values = entry.number("length"), entry.number("diameter"), entry.number("mass", 0.0)
    try:
        log = Log(*values)
    except InputError as error:
        case.fail("log", str(error))
    if abs(offset := entry.number("grip_offset", 0.0)) > log.length / 2:
        entry.fail("grip_offset", f"{offset:g} m is past the end of a log of {log.length:g} m")
    return log, offset
