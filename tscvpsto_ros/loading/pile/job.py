"""The whole job: grasp after grasp, until the source is empty or a limit is reached."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import WOOD_DENSITY, Log
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.load import Holding
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.loading.mover import Mover
from tscvpsto_ros.loading.pile.bunch import EMPTY, bound_for
from tscvpsto_ros.loading.pile.bunk import Place, find_places
from tscvpsto_ros.loading.pile.grasps import Grasp, find_grasps
from tscvpsto_ros.loading.pile.grip import BadGrip, Dropped, Grip, Refused
from tscvpsto_ros.loading.pile.handling import Handler
from tscvpsto_ros.loading.pile.sight import Sight
from tscvpsto_ros.loading.pile.stems import completed, find_stems
from tscvpsto_ros.loading.pile.surface import Surface, check_area, is_inside
from tscvpsto_ros.loading.rig import Check, Rig
from tscvpsto_ros.world.scene import Box

_LOOKS, _LONG_LOOKS = 16, 36  # clouds to choose by, and to be sure that nothing is left
_LOOKING_TIME, _SETTLING_TIME = 6.0, 0.5  # s at most; and s in which logs that were let go come to rest
_MOST_FAILURES, _MOST_REFUSALS = 15, 25  # in a row
_PATIENCE = (0.0, 0.5, 5.0, 5.0)  # s before each look at the source; the map forgets wood only slowly
_SAME_SPOT, _DISTRUST = 0.3, 0.06  # m; and m² off the score for each failure there
_USUAL = 70  # percentile of the lengths seen, of which some are of partly hidden logs
_ODD = 0.15  # of that length
_MOST_TRIES = 3  # in one spot
_FULL, _HEAVY = "the destination is full", "another bunch would pass max_mass"


class Task(NamedTuple):
    source: Box
    destination: Box
    max_mass: float = 0.0  # kg; 0 for no limit


class Step(NamedTuple):
    """What the job is about to do."""

    phase: str  # looking, fetching, gripping, carrying or regripping
    grasp: Floats | None = None  # (4,) the middle of the wood and its yaw
    place: Floats | None = None  # (4,) on what will bear it


@dataclass
class Tally:
    grasps: int = 0  # bunches that were set down in the destination
    failures: int = 0  # grasps that were not
    dropped: int = 0  # those of the failures that went missing on their way
    mass: float = 0.0  # kg, as weighed
    left: int = 0  # logs that were last seen in the source; more may lie under them


def check_task(task: Task) -> None:
    check_area(task.source)
    check_area(task.destination)
    if is_inside(task.source, task.destination.center):
        raise InputError("the middle of the destination lies in the source", ErrorCode.INVALID_GOAL)
    if not 0 <= task.max_mass < math.inf:
        raise InputError(f"max_mass must be 0 or more kg, got {task.max_mass}", ErrorCode.INVALID_GOAL)


class PileJob:
    """Whatever it raises, the crane has come to rest. A new job with the same task goes on from there.

    Attributes:
        tally: so far.
        grip: the one that is under way, if any. A later job needs it to check that bunch or to put it back.
    """

    def __init__(
        self, crane: Crane, rig: Rig, sight: Sight, task: Task, check: Check, report: Callable[[Step], None]
    ) -> None:
        check_task(task)
        self.tally, self._crane, self._rig, self._sight, self._task = Tally(), crane, rig, sight, task
        self._mover, self._report = Mover(crane, rig, check), report
        self._handler = Handler(self._mover, sight)
        self._failed: list[Floats] = []  # the grips since the pile last changed
        self._distrusted: list[Floats] = []  # and all that have failed
        self._cause = CraneError(ErrorCode.NO_GRIP, "the jaws have no room around it")
        self._lengths: list[float] = []  # of all logs that have been seen
        self._seen: Surface | None = None
        self.grip: Grip | None = None
        self._place: Place | None = None  # of the last bunch
        sight.log = None
        sight.watch(task.source, task.destination)

    def preview(self) -> Step:
        """The first grasp and its place, with no motion."""
        self._look(self._task.source, _LOOKS)
        if not (grasps := self._grasps(self._surface())):
            raise self._nothing_to_grip()
        if not (places := self._places(bound_for(self._crane.grapple, grasps[0]))):
            raise CraneError(ErrorCode.INVALID_GOAL, _FULL)
        return Step("looking", _pose(grasps[0]), places[0].pose)

    def run(self, held: Log | None, grip: Grip | None = None) -> str:
        """Returns why it has ended. An earlier job may have left a `grip`, and the payload `held` in it."""
        ending = ""
        if held and grip:
            self.grip = grip
            ending = self._handle(grip, held)
        elif held:
            self._deliver_unseen(held)
        elif self._rig.jaws not in (JawState.OPEN, JawState.UNKNOWN):
            self._handler.open_if_empty()
        while not ending:
            ending = self._load_one()
        self._handler.rise()
        fallen = f"; {self.tally.dropped} of the bunches went missing, and may lie outside both areas"
        return ending + fallen * bool(self.tally.dropped)

    def _deliver_unseen(self, held: Log) -> None:
        """Nobody knows where it came from, so its stated body must do, and it cannot be put back."""
        self._handler.close(held)
        try:
            if not self._deliver(None):
                raise BadGrip(ErrorCode.INVALID_GOAL, _FULL)
        except BadGrip as error:
            raise CraneError(error.code, f"{error}, so the jaws keep hold") from None

    def _load_one(self) -> str:
        """One grasp, whether it succeeds or not. Returns why the job ends, if it does."""
        self._report(Step("looking"))
        for patience in _PATIENCE:
            self._mover.wait(patience)
            self._look(self._task.source, _LONG_LOOKS if patience else _LOOKS)
            grasps = self._grasps(surface := self._surface())
            if patience and not self.tally.left:
                return "no more wood is seen in the source"
            if self._task.max_mass and grasps:
                spare = self._task.max_mass - self.tally.mass
                if not (grasps := [each for each in grasps if WOOD_DENSITY * each.volume <= spare]):
                    return _HEAVY
            for grasp in grasps[:_MOST_REFUSALS] if len(self._failed) < _MOST_FAILURES else ():
                try:
                    return self._try(grasp, surface)
                except Refused as error:
                    self._cause = error
            self._handler.rise()
        raise self._nothing_to_grip()

    def _surface(self) -> Surface:
        """Of the source. After a failed grasp the grapple hangs over it, and hides a part."""
        surface = self._sight.surface(self._task.source)
        self._seen = surface.patched(self._seen) if self._failed and self._seen else surface
        return self._seen

    def _try(self, grasp: Grasp, surface: Surface) -> str:
        body = bound_for(self._crane.grapple, grasp)
        # The last bunch may not have been seen there yet, so the place is chosen for good after the lift.
        if not (onward := self._place or next(iter(self._places(body)), None)):
            return _FULL
        self._report(Step("fetching", _pose(grasp), onward.pose))
        self.grip = grip = Grip(grasp, surface)
        try:
            self._handler.fetch(grasp, body, onward)
        except BadGrip as error:
            return self._give_up(grip, error)
        return self._handle(grip, body)

    def _handle(self, grip: Grip, body: Log) -> str:
        """From jaws that are around the wood. Returns why the job ends, if it does."""
        handler, most = self._handler, self._task.max_mass or math.inf
        try:
            self._report(Step("gripping", _pose(grip.grasp)))
            handler.close(body)
            if grip.seen is None or grip.seen is EMPTY or grip.seen.flaw(self._crane.grapple):
                handler.lift(grip)
            is_too_heavy = self.tally.mass + handler.weighed > most
            if is_too_heavy or not self._deliver(grip):
                handler.put_back(grip)
                return _HEAVY if is_too_heavy else _FULL
        except BadGrip as error:
            return self._give_up(grip, error)
        self._failed.clear()
        return ""

    def _give_up(self, grip: Grip, cause: BadGrip) -> str:
        self._report(Step("regripping", _pose(grip.grasp)))
        self._failed.append(grip.grasp.grip)
        self._distrusted.append(grip.grasp.grip)
        self._cause, self.tally.failures = cause, self.tally.failures + 1
        self.tally.dropped += isinstance(cause, Dropped)
        self._handler.put_back(grip)
        self._handler.rise()
        return ""

    def _deliver(self, grip: Grip | None) -> bool:
        """False if the destination is full."""
        if not (places := self._places(self._handler.body)):
            if grip and self._places(bound_for(self._crane.grapple, grip.grasp)):
                raise BadGrip(ErrorCode.NO_GRIP, "it is too bulky for the room that is left")
            return False
        self._report(Step("carrying", _pose(grip.grasp), places[0].pose) if grip else Step("carrying"))
        self._handler.carry(places, self._sight.surface(self._task.destination), grip)
        # Only what was seen or felt in the jaws counts.
        is_there, mass = grip is not None or self._mover.holding is Holding.HOLDING, self._handler.weighed
        self._handler.let_go()
        self._sight.disturb(self._task.destination, _SETTLING_TIME)
        self._place, self.grip = places[0], None
        self.tally.grasps, self.tally.mass = self.tally.grasps + is_there, self.tally.mass + is_there * mass
        return True

    def _grasps(self, surface: Surface) -> list[Grasp]:
        """The best first, given those that have failed."""
        stems = [each for each in find_stems(surface) if not is_inside(self._task.destination, each.middle)]
        self._lengths += [each.length for each in stems]
        usual = float(np.percentile(self._lengths or [0.0], _USUAL))
        stems = [completed(each, usual, surface) for each in stems]
        self.tally.left, ranked = len(stems), []
        for grasp in find_grasps(self._crane.grapple, surface, stems, self._rig.hang().down):
            if _tries_at(grasp, self._failed) < _MOST_TRIES:
                # The middle is not known of a log that is partly hidden, or of two that look like one.
                doubts = _tries_at(grasp, self._distrusted) + 2 * (abs(grasp.length - usual) > _ODD * usual)
                ranked.append(grasp._replace(score=grasp.score - _DISTRUST * doubts))
        return sorted(ranked, key=lambda grasp: -grasp.score)

    def _places(self, body: Log) -> list[Place]:
        self._look(self._task.destination, _LOOKS)
        return find_places(self._sight.surface(self._task.destination), body)

    def _look(self, area: Box, looks: int) -> None:
        self._mover.wait(_LOOKING_TIME, lambda: self._sight.looks(area) >= looks)
        if not self._sight.looks(area):
            cause = f"for {_LOOKING_TIME:g} s no LiDAR has seen anything of the area '{area.name}'"
            raise CraneError(ErrorCode.NO_MAP, cause)

    def _nothing_to_grip(self) -> CraneError:
        if not self.tally.left:
            return CraneError(ErrorCode.NO_GRIP, "no wood is seen in the source")
        logs = "a log" if self.tally.left == 1 else f"{self.tally.left} logs"
        return CraneError(self._cause.code, f"it has to leave {logs} or more: {self._cause}")


def _tries_at(grasp: Grasp, grips: list[Floats]) -> int:
    return sum(math.dist(grasp.grip[:2], grip[:2]) < _SAME_SPOT for grip in grips)


def _pose(grasp: Grasp) -> Floats:
    return np.append(grasp.position, grasp.yaw)
