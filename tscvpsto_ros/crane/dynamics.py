"""The figures that only control and simulation need: the crane file's `dynamics` section."""

from dataclasses import dataclass

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.files.document import Section


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Arrays of shape (5,) have one entry for each actuated joint."""

    dead_time: Floats  # s
    lag: Floats  # s


def read_dynamics(document: Section) -> Dynamics:
    """Read the `dynamics` and `valves` sections of a crane file."""
    section = document.section("dynamics")
    return Dynamics(section.numbers("dead_time", 5), section.numbers("lag", 5))
