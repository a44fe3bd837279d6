"""The crane as the loading cycle drives it. Poses (4,) are x, y, z and yaw in the base frame."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.crane.load import Weight
from tscvpsto_ros.errors import ErrorCode
from tscvpsto_ros.world.field import DistanceField

# Called again and again during a wait. It raises `CraneError` to end that.
Check = Callable[[], None]


class Job(NamedTuple):
    source: Floats  # (4,) the log's middle and its heading
    destination: Floats
    log: Log


class Goal(NamedTuple):
    """As for the planner."""

    target: Floats  # (4,) of the tip
    approach: float
    retreat: float
    presses: bool = False  # whether the approach ends by oil alone, into loose wood


class Outcome(NamedTuple):
    code: ErrorCode = ErrorCode.OK
    message: str = ""
    duration: float = 0.0  # s as planned; 0 if the goal was refused
    planning_time: float = 0.0
    clearance: float = 0.0
    peak_pump: float = 0.0


class Sensed(NamedTuple):
    weight: Weight = Weight()
    has_landed: bool = False  # whether the last move ended on a touch-down


class Redirect(Exception):
    """Raised by a `Check` during a move, which may then go on until the next goal takes it over."""


class Rig(Protocol):
    """Its methods block."""

    @property
    def jaws(self) -> JawState: ...

    def now(self) -> float:
        """In seconds."""

    def pause(self) -> None:
        """Let a moment pass."""

    def joints(self) -> Floats:
        """(5,)"""

    def hang(self) -> Hang: ...

    def field(self) -> DistanceField: ...

    def sensed(self, is_fresh: bool = False) -> Sensed | None:
        """None on a crane with no tracker to feel the load. `is_fresh` waits for news from after the call."""

    def announce(self, targets: list[Floats]) -> None:
        """Tell the planner which of the tip's poses follows which."""

    def set_log(self, log: Log | None) -> None: ...

    def preview(self, goal: Goal, check: Check) -> Outcome:
        """Only plan, so that the same goal can later start at once."""

    def pursue(self, goal: Goal, check: Check) -> Outcome:
        """Plan and move. A `CraneError` from `check` brakes the crane, and is raised once that rests."""

    def move_jaws(self, close: bool) -> None:
        """Start a stroke."""

    def await_jaws(self, check: Check) -> None:
        """Wait for the last stroke's end. Raises `CraneError` if it was cut short."""

    def stop_jaws(self) -> None: ...
