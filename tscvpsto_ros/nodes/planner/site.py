"""What the planner knows of the slope, of the grip, and of whether the swing is measured."""

import math

from tscvpsto_ros.crane.hang import Hang, tilt_of
from tscvpsto_ros.crane.load import lean_after_lift
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.ros.inputs.gravity import GravityInput
from tscvpsto_ros.ros.inputs.hang import HangInput
from tscvpsto_ros.ros.inputs.modelled_swing import is_swing_modelled
from tscvpsto_ros.ros.runtime.node import CraneNode

_NEW_TILT, _NEW_OFFSET = 0.01, 0.04  # rad and m


class Site:
    """Gravity from the planner's own input comes before the tracker's, as there may be no tracker."""

    def __init__(self, node: CraneNode, gravity: GravityInput, estimate: HangInput) -> None:
        self._node, self._gravity, self._estimate = node, gravity, estimate

    @property
    def has_swing_sensors(self) -> bool:
        return not is_swing_modelled(self._node)

    @property
    def is_awaited(self) -> bool:
        return self._gravity.is_awaited or self._estimate.is_awaited

    def lean_doubt(self, is_lifting: bool) -> float:
        """Radians by which a log may lean otherwise than `hang` says.

        Its grip shows only after the lift. Until then it may be as crooked as the last few were.
        """
        tilt_doubt = 0.0 if self._gravity.down else self._estimate.tilt_doubt
        return max(tilt_doubt, lean_after_lift(max(self._estimate.past_offsets)) * is_lifting)

    def hang(self) -> Hang:
        """Raises `CraneError` for a tilt that only the grapple shows, and that is too much for that."""
        if not self._gravity.down:
            try:
                self._estimate.check_tilt()
            except CraneError as error:
                raise CraneError(
                    error.code, ". ".join(filter(None, [self._gravity.warning, error.message]))
                ) from None
        return self._hang()

    def has_changed(self, planned: Hang) -> bool:
        """Whether the load has turned out to hang otherwise than a plan took it to."""
        hang = self._hang()
        return (
            math.dist(hang.down, planned.down) > _NEW_TILT
            or abs(hang.grip_offset - planned.grip_offset) > _NEW_OFFSET
        )

    def values(self) -> dict[str, object]:
        """For the diagnostics."""
        return {
            "tilt (deg)": tilt_of(self._hang().down),
            "gravity from": self._gravity.source,
            "swing": "measured" if self.has_swing_sensors else "modelled",
        }

    def _hang(self) -> Hang:
        down, offset = self._estimate.hang()
        return Hang(self._gravity.down or down, offset).rounded()
