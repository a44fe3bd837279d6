"""Estimator, fault monitor and weighing behind one door, so that a recording can go through them again."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.control.estimation.weighing import Weighing
from tscvpsto_ros.control.faults.monitor import Monitor
from tscvpsto_ros.control.faults.verdicts import Verdict, no_findings
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode

Method = TypeVar("Method", bound=Callable[..., Any])
NOTED: set[str] = set()


def _noted(method: Method) -> Method:
    """Recordings hold these methods' names and arguments, so later releases must go on taking them."""
    NOTED.add(method.__name__)

    @functools.wraps(method)
    def noting(observer: "Observer", *arguments: Any) -> Any:
        if observer.calls is not None:
            observer.calls.append([method.__name__, *arguments])
        return method(observer, *arguments)

    return cast(Method, noting)


class Observer:
    """All that changes the three goes through here. Times and units are those of `Tracker`.

    Attributes:
        calls: set it to a list, and each call is added to that with its arguments.
        state, time, is_moving: as of the last `observe`.
    """

    def __init__(self, crane: Crane, swing_sensors: bool = True) -> None:
        self.estimator = Estimator(crane, swing_sensors)
        self.monitor, self.weighing = Monitor(self.estimator), Weighing(crane, self.estimator)
        self.calls: list[list[Any]] | None = None
        self.state: State | None = None
        self.time, self.is_moving = -math.inf, False

    @property
    def verdict(self) -> CraneError | None:
        """Whatever has been found wrong with the crane, its sensors or its load."""
        silence = self.estimator.intake.freshness.fault_in_motion(self.time) if self.is_moving else None
        return self.monitor.fault or self.load_fault or silence

    @property
    def load_fault(self) -> CraneError | None:
        if self.weighing.is_lost:
            return CraneError(ErrorCode.LOAD_LOST, "the log has fallen out of the jaws")
        return self.weighing.unstated

    @_noted
    def measure(self, stamp: float, positions: ArrayLike, delay: float) -> None:
        sample = self.estimator.intake.take(stamp, np.array(positions, dtype=float).reshape(7), delay)
        self.monitor.screen(sample)
        self.estimator.bins.add(sample)

    @_noted
    def gauge(self, efforts: ArrayLike, closure: float) -> None:
        """As for `Weighing.measure`."""
        self.weighing.measure(np.array(efforts, dtype=float).reshape(5), closure)

    @_noted
    def set_log(self, size: Sequence[float]) -> None:
        """The stated log's length, diameter and mass, or nothing."""
        if self.weighing.restate(Log(*map(float, size)) if size else None):
            self.monitor.forget()

    @_noted
    def set_jaws(self, jaws: int) -> None:
        self.weighing.set_jaws(JawState(jaws))

    @_noted
    def set_gravity(self, down: Sequence[float] | None) -> None:
        self.estimator.set_gravity((float(down[0]), float(down[1]), float(down[2])) if down else None)

    @_noted
    def clear(self) -> None:
        """Someone has looked at the crane."""
        self.monitor.clear()

    @_noted
    def withdraw(self) -> None:
        """The fault has another explanation."""
        self.monitor.withdraw()

    @_noted
    def adopt(self, verdicts: Sequence[int], sizes: ArrayLike) -> None:
        """What the valve bank has found of the seven sensors by itself."""
        found = tuple(map(Verdict, verdicts))
        self.monitor.adopt(no_findings()._replace(verdicts=found, sizes=np.array(sizes, dtype=float)))

    @_noted
    def begin(self) -> None:
        """A move is about to."""
        self.monitor.clear_joints()
        self.weighing.is_lost = False

    @_noted
    def give_up(self) -> None:
        self.monitor.give_up()

    @_noted
    def let_go(self, age: float) -> None:
        self.estimator.let_go(age)

    @_noted
    def touch_down(self, age: float) -> float:
        """For `age` seconds a touch's cause was sought in valves and sensors. Returns the most `unseen`."""
        self.estimator.set_situation(self.estimator.plant.is_driven, True, Contact.RESTING)
        self.estimator.take_again(age)
        unseen = float(self.monitor.unseen.max())
        self.monitor.forget()
        return unseen

    @_noted
    def observe(
        self, now: float, is_driven: bool, is_moving: bool, contact: str, is_pushed: bool, may_snag: bool
    ) -> None:
        """Bring all up to `now`. `contact` is a value of `Contact`, and `is_pushed` by jaws or wood."""
        estimator, monitor = self.estimator, self.monitor
        has_come_free = Contact(contact) is Contact.FREE and not estimator.hangs_free
        monitor.allow_force(is_pushed)
        if is_driven != estimator.plant.is_driven or has_come_free:
            monitor.forget()
        estimator.set_situation(is_driven, is_moving, Contact(contact))
        self.time, self.is_moving, monitor.may_snag = now, is_moving, may_snag
        self.state = estimator.state(now, monitor.follow)
        if monitor.decide():
            self.state = estimator.state(now, monitor.follow)
        if self.state:
            self.weighing.follow(self.state)

    @_noted
    def command(self, now: float, velocities: Floats) -> None:
        self.estimator.command(now, np.array(velocities, dtype=float).reshape(5))
