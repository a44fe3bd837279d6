"""A case file: a scene, and moves to plan in it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.files.document import Section, load_document
from tscvpsto_ros.world.scene import Scene, load_scene


@dataclass(frozen=True, eq=False)
class Case:
    """One move. A case whose values cannot be read has an `error`, and spoils no other case."""

    id: str
    start: Floats  # (5,)
    goal: Floats  # (4,) x, y, z, yaw
    log: Log | None = None
    error: CraneError | None = None


def load_cases(path: str | Path) -> tuple[Scene, list[Case]]:
    """Read a case file and its scene. Keys of the user's own, such as reference times, are passed over."""
    document = load_document(path).refuse_misspelt("scene", "cases")
    if "cases" not in document:
        document.fail("cases", "missing")
    cases = [_read_case(entry, index) for index, entry in enumerate(document.sections("cases"))]
    return load_scene(document.path("scene")), cases


def _read_case(entry: Section, index: int) -> Case:
    name = entry.refuse_misspelt("id", "start", "goal", "log").text("id", str(index))
    code = ErrorCode.INVALID_INPUT
    try:
        start = entry.numbers("start", 5)
        code = ErrorCode.INVALID_GOAL
        goal = entry.numbers("goal", 4)
        code = ErrorCode.INVALID_PAYLOAD
        return Case(name, start, goal, _read_log(entry.section("log")) if "log" in entry else None)
    except InputError as error:
        return Case(name, np.zeros(5), np.zeros(4), error=InputError(error.message, code))


def _read_log(entry: Section) -> Log:
    entry.allow("length", "diameter", "mass")
    return Log(entry.number("length"), entry.number("diameter"), entry.number("mass", 0.0))
