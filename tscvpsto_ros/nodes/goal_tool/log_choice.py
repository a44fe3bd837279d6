"""From the operator's clicks to a log and its place. This imports no ROS."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.rest import LEVEL
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.loading import lying_logs
from tscvpsto_ros.nodes.goal_tool.surfaces import surface_below
from tscvpsto_ros.world.field import DistanceField

_SAME_HEIGHT = 0.1  # m


class LogChoice:
    """Poses are a log's middle and heading (4,) in the base frame. A refused step raises `InputError`.

    Attributes:
        is_held: whether the log is in the grapple already, so that only its place is to be chosen.
        source: where it lies, once that is known.
        end: a click (3,) that showed no single log, but may be one end of a log in a pile.
        aim: the last place that was asked for, even if it was refused, so that it can be corrected.
        place: where the log is to be let go of.
    """

    def __init__(self, log: Log, is_held: bool = False, heading: float = 0.0) -> None:
        self.log, self.is_held, self.heading = log, is_held, heading
        self.source: Floats | None = None
        self.end: Floats | None = None
        self.aim: Floats | None = None
        self.place: Floats | None = None

    @property
    def has_log(self) -> bool:
        return self.is_held or self.source is not None

    @property
    def size(self) -> str:
        return f"{self.log.length:g} m x {self.log.diameter:g} m"

    @property
    def prompt(self) -> str:
        """What the operator is to do next."""
        if self.is_held:
            return f"the grapple holds a log of {self.size}; click its place"
        return "click the log's place" if self.has_log else f"click a log of {self.size}"

    def click(self, field: DistanceField, point: Floats) -> None:
        """The first good click (3,) takes the log. Each one after it takes the place anew."""
        self.place = None
        if self.has_log:
            self._settle(field, _surface(field, point))
        else:
            self._pick(field, _surface(field, point))

    def move_place(self, field: DistanceField, pose: Floats) -> None:
        """Put the log down at about `pose` (4,), and keep that heading for later clicks."""
        self.place = None
        if not self.has_log:
            raise InputError(f"first {self.prompt}")
        self.heading = float(pose[3])
        # A level drag onto a stack or the bed ends inside it.
        self._settle(field, _surface(field, pose[:3] + (0.0, 0.0, 2.0)))

    def check(self, field: DistanceField) -> None:
        """Raises if the log or what is to carry it is not in `field` as it was when it was chosen."""
        if self.source is not None and not lying_logs.is_still_there(field, self.source, self.log):
            raise InputError("the map no longer shows the log there; pick it again")
        if self.aim is not None and self.place is not None:
            now = lying_logs.resting_pose(field, self.aim[:3], self.heading, self.log)
            if abs(now[2] - self.place[2]) > _SAME_HEIGHT:
                raise InputError("the map has changed at the log's place; click it again")

    def _pick(self, field: DistanceField, point: Floats) -> None:
        other, self.end = self.end, None
        try:
            self.source = lying_logs.log_at(field, point, self.log)
            return
        except InputError as error:
            cause = error.message
        if not lying_logs.stands_out(field, point, self.log):
            raise InputError(f"{cause}. Click a log's top; in a pile, click both its ends")
        if other is not None:
            try:
                self.source = lying_logs.log_between(field, other, point, self.log)
                return
            except InputError as error:
                cause = error.message
        self.end = point
        raise InputError(f"{cause}. If you clicked one end of a log, click its other end")

    def _settle(self, field: DistanceField, point: Floats) -> None:
        self.aim = np.append(point, self.heading)
        try:
            # It would be laid on or across its own image in the map.
            if (
                self.source is not None
                and lying_logs.axis_gap(self.source, self.aim, self.log) < self.log.diameter
            ):
                raise InputError("that is where the log lies now")
            self.place = lying_logs.resting_pose(field, point, self.heading, self.log)
        except InputError as error:
            raise InputError(f"{error}; click another place, or move or turn the marker") from None


def _surface(field: DistanceField, point: Floats) -> Floats:
    if (surface := surface_below(field, point, LEVEL)) is None:
        raise InputError("the map has no surface under that point")
    return surface
