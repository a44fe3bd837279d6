"""The loading cycle. Each step is checked before the next; docs/loading.md has the table."""

from collections.abc import Callable, Iterator
from functools import partial

from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.loading.carrying import EmptyGrab, carry
from tscvpsto_ros.loading.fetching import fetch, put_back
from tscvpsto_ros.loading.goals import Aim
from tscvpsto_ros.loading.mover import Mover
from tscvpsto_ros.loading.rig import Check, Job, Outcome, Rig
from tscvpsto_ros.loading.vetting import vet

_GRABS = 2

# The log's index and the phase that begins, and after a move how that went.
Report = Callable[[int, str, Outcome | None], None]


class Cycle:
    """One list of logs. Whatever it raises, the crane has come to rest.

    `locate` gives a job by its index, with its places as they are now.
    """

    def __init__(
        self, crane: Crane, rig: Rig, locate: Callable[[int], Job], check: Check, report: Report
    ) -> None:
        self._mover, self._locate, self._check, self._report = Mover(crane, rig, check), locate, check, report

    def load(self, count: int, is_holding: bool) -> Iterator[float]:
        """Yields each log's cycle time. With `is_holding`, the first log is in the jaws already."""
        mover, rig, jobs = self._mover, self._mover.rig, [self._locate(index) for index in range(count)]
        began = rig.now()
        vet(mover.crane, rig.field(), rig.joints(), rig.hang(), jobs, is_holding, self._check)
        places = [
            (place, job.log, is_held)
            for job in jobs
            for place, is_held in ((job.source, False), (job.destination, True))
        ]
        rig.announce([mover.aim(*place).goal.target for place in places])
        way = None if is_holding else self._way_to(0, lifts=False)
        for index, job in enumerate(jobs):
            self._deliver(index, way)
            way = self._way_to(index + 1) if index + 1 < count else None
            mover.stroke(job.log, None, way)
            cycle_time = rig.now() - began
            began += cycle_time
            yield cycle_time

    def _deliver(self, index: int, way: Aim | None) -> None:
        """Bring one log down on its destination. Without a `way` to it, it is in the jaws."""
        mover, locate = self._mover, partial(self._locate, index)
        for _ in range(_GRABS):
            if way is not None:
                self._report(index, "fetching", None)
                self._report(index, "gripping", fetch(mover, way, locate))
            _, destination, log = locate()
            onward = mover.aim(destination, log, is_held=True, lifts=way is not None)
            if way is not None or mover.rig.jaws is not JawState.CLOSED:
                mover.stroke(log, log, onward)
            self._report(index, "carrying", None)
            try:
                self._report(index, "releasing", carry(mover, onward, locate))
                return
            except EmptyGrab:
                put_back(mover, locate())
            way = self._way_to(index)
        raise CraneError(
            ErrorCode.NO_GRIP,
            f"the jaws have closed on nothing {_GRABS} times; no log seems to lie at its source",
        )

    def _way_to(self, index: int, lifts: bool = True) -> Aim:
        source, _, log = self._locate(index)
        return self._mover.aim(source, log, False, lifts)
