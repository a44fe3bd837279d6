"""What the valve bank needs of a drive: the part that turns joint velocities into a machine's messages."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.drives.jaws import Jaws
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.model.valve import ValveFigures

DRIVES = ("isobus", "canopen", "velocity")
IDLE_SPACING = 0.05  # s between messages while nothing moves


def check_drive(name: str) -> str:
    """Returns `name`. Raises `InputError` if there is no such drive."""
    if name not in DRIVES:
        raise InputError(f"drive must be one of {', '.join(DRIVES)}, got {name!r}")
    return name


class Drive(ABC):
    """Every `now` is in seconds on a steady clock, and joints are in model units.

    A drive decides nothing about safety: it tells the bank what is wrong, and sends what the bank allows.

    Attributes:
        jaws: are given the oil that the messages stand for.
        timeout: seconds without a message, after which the machine should have stopped by itself.
        flows: (6,) m³/s that the last messages draw from the pump.
        figures: those by which it opens the valves; None for a drive that passes velocities on.
    """

    def __init__(self, jaws: Jaws, timeout: float) -> None:
        self.jaws, self.timeout, self.flows = jaws, timeout, np.zeros(6)
        self.figures: ValveFigures | None = None

    @property
    @abstractmethod
    def neutral(self) -> bool:
        """Whether the last messages asked for no motion."""

    @abstractmethod
    def fault(self, now: float) -> str:
        """Why nothing may be driven now, if there is a reason."""

    @abstractmethod
    def warning(self, now: float) -> str:
        """The part of `fault` that a message has brought, and that the next one may take back."""

    @abstractmethod
    def receive(self, now: float, message: Any) -> None:
        """Take in anything that comes from the machine."""

    @abstractmethod
    def tick(self, now: float, is_enabled: bool, positions: Floats, velocities: Floats) -> list[Any]:
        """The messages to send now for `velocities` (5,) at `positions` (5,), and for the jaws."""

    @abstractmethod
    def parting(self) -> list[Any]:
        """Messages that stop everything, to send on the way out."""

    def disobedience(self) -> str:
        """Names a valve whose own reports explain why its joint stands still."""
        return ""

    def recover(self, now: float) -> float:
        """Try to clear a fault, because someone asks to enable. Returns the seconds that this may take."""
        return 0.0
