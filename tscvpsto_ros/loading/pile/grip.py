"""One grasp on its way, and how it can fail."""

from dataclasses import dataclass

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.loading.pile.bunch import Bunch
from tscvpsto_ros.loading.pile.grasps import Grasp
from tscvpsto_ros.loading.pile.surface import Surface


class Refused(CraneError):
    """There is no way to a grasp. The jaws are empty."""


class BadGrip(CraneError):
    """What the jaws have closed on is not to be carried. The crane rests."""


class Dropped(BadGrip):
    """The bunch seems to have fallen on its way."""


@dataclass
class Grip:
    grasp: Grasp
    before: Surface  # of the source, before the jaws came
    pose: Floats | None = None  # (4,) of the tip, before the lift
    seen: Bunch | None = None  # in the jaws, after it
