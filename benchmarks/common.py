"""What the planner's benchmarks share, with the exact inspector and the random scenes from test/."""

import os
import platform
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import calibration_rig
import drawn
import exact
import faulty
import loading_yard
import measured_steps
import pile_yard
import rigid
import site_day
from exact import Inspector
from true_swing import true_swing

__all__ = [
    "Inspector",
    "calibration_rig",
    "drawn",
    "exact",
    "faulty",
    "loading_yard",
    "machine",
    "markdown",
    "measured_steps",
    "pile_yard",
    "rigid",
    "site_day",
    "true_swing",
]


def markdown(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
