"""The operator's jog commands: which is in force, and whether it may move the crane."""

import math

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.errors import CraneError

TIMEOUT = 0.3  # s without a command, after which the crane brakes
_LET_GO = 1.0  # s without one, after which the stick counts as released, and not as briefly unheard


class Stick:
    """A stop outlasts a stick that is held: that moves nothing until it has been released.

    Attributes:
        refusal: why the last command that was tried led to no motion, or to no more.
    """

    def __init__(self) -> None:
        self.refusal: CraneError | None = None
        self._wish: Floats | None = None
        self._heard_at, self._is_locked = -math.inf, False

    def push(self, now: float, wish: Floats) -> None:
        self._is_locked &= bool(wish.any()) and abs(now - self._heard_at) < _LET_GO
        self._wish, self._heard_at = wish if wish.any() else None, now

    def refuse(self, cause: CraneError) -> None:
        """For a command that cannot be used."""
        self._wish, self.refusal = None, cause

    def lock(self) -> None:
        self._is_locked |= self._wish is not None

    def wish(self, now: float) -> Floats | None:
        return self._wish if abs(now - self._heard_at) < TIMEOUT and not self._is_locked else None
