"""One joint's calibration moves, in two postures. Distances and speeds are those of the tip."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from tscvpsto_ros.calibration.open_loop import MOST_OPENING, CalibrationBank
from tscvpsto_ros.calibration.recording import Recording
from tscvpsto_ros.calibration.room import SHIFT, check_room
from tscvpsto_ros.calibration.watch import Watch, failure
from tscvpsto_ros.crane.kinematics import JOINTS, ROTATOR
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.model.valve import full_speed, valves_of

# In metres.
_STROKE = 0.25  # either side of the start, between which the long pulses go
_SEEN = 0.02  # a pulse that moves the joint less has not opened the valve
_RINGING = 0.1  # amplitude, below which the next pulse may start
_WRONG_WAY, _ARRIVED = 0.12, 0.15
_UNSEEN = 0.75  # that the crane file says a joint has gone, before it counts as not moving
# In metres a second.
_SPEED_STEP, _FAST, _SLOW = 0.1, 0.35, 0.12
_SPEED_SHARE = 0.5  # of the joint's limit, at most
_BAND_STEP = 0.02  # of the full opening, at most, while the valve is shut
# In seconds.
_SHORT_PULSE, _LONGEST_PULSE = 0.4, 2.5
_ANSWER, _STILL, _LONGEST_WAIT = 0.6, 1.0, 90.0
# In radians.
_CALM, _UNEXPLAINED_SWAY = math.radians(10), math.radians(6)

Script = Generator[float, None, None]


@dataclass
class _Side:
    """One direction of a joint."""

    sign: float
    unit: float  # the speed for a command of 1, by the crane file
    fastest: float
    command: float = 0.0
    unseen: float = 0.0
    answers: list[tuple[float, float]] = field(default_factory=list)  # speeds, each with its command
    is_done: bool = False


class JointRun:
    """Short pulses either way, each a little stronger, until the joint is fast enough; then a few long ones.

    The last of those are made in two postures, to which a second joint takes the crane, and from which it
    brings it back. Only one joint is ever driven at a time.

    Making one enables the bank, or raises `CraneError` with what stands in the way. The bank is disabled
    again when the run ends, however it ends.
    """

    def __init__(self, crane: Crane, bank: CalibrationBank, joint: int, now: float) -> None:
        if obstacle := bank.obstacle(now):
            raise obstacle
        self._levers, shifter = room = check_room(crane, bank.readings[:5], joint)
        self._crane, self._bank, self._driven, self._now = crane, bank, joint, now
        self._watch = Watch(crane, bank, room, joint)
        self._sides = {each: self._sides_of(each) for each in (joint, shifter) if each is not None}
        self._place = self._ringing = 0.0  # of the driven joint, when it last settled
        self._script = self._moves()
        bank.enable(now)
        self.recording = bank.recording = Recording(joint, bank.has_valves, shifter)

    def step(self, now: float) -> bool:
        """Give the bank its next command; call it about every 20 ms. Returns whether the run is complete.

        Raises `CraneError` with the cause, once the valves are blocked.
        """
        self._now = now
        try:
            self._watch.check(now, self._driven)
            command = next(self._script, None)
        except CraneError as error:
            self._end(error.message)
            raise
        if command is None:
            self._end("no joint is being calibrated")
        else:
            self._bank.command(now, command * np.eye(5)[self._driven])
        return command is None

    def _end(self, reason: str) -> None:
        self._bank.stop(reason)
        self._bank.recording = None

    def _sides_of(self, joint: int) -> list[_Side]:
        crane, lever, sides = self._crane, float(self._levers[joint]), []
        for sign, limit in zip((1.0, -1.0), crane.limits.velocity[::-1, joint], strict=True):
            unit = 1.0
            if self._bank.has_valves:
                unit = full_speed(valves_of(crane, True), joint, self._bank.readings[joint], sign)
            sides.append(_Side(sign, lever * unit, min(_FAST, _SPEED_SHARE * lever * abs(limit))))
        return sides

    @property
    def _seen(self) -> float:
        return max(_SEEN, 3 * float(self._crane.dynamics.noise[self._driven] * self._levers[self._driven]))

    def _moves(self) -> Script:
        yield from self._hold(self._watch.period)
        yield from self._probe()
        yield from self._there_and_back(_SLOW)
        if (shifter := self.recording.shifter) is None:
            yield from self._there_and_back(_FAST)
            yield from self._hold(self._watch.period)
            return
        for place in (-SHIFT, SHIFT):
            yield from self._shift(shifter, place)
            yield from self._there_and_back(_FAST)
        yield from self._shift(shifter, 0.0)

    def _there_and_back(self, speed: float) -> Script:
        for _ in range(2):
            yield from self._long_pulse(-math.copysign(_STROKE, self._place), speed)

    def _shift(self, shifter: int, place: float) -> Script:
        began = self._now
        self._drive(shifter)
        if not self.recording.shifts:
            yield from self._probe()
        while abs(way := place - self._place) > _ARRIVED:
            way = float(np.clip(way, -SHIFT, SHIFT))
            # A pulse that lasts one period leaves the grapple as calm as it was.
            yield from self._long_pulse(self._place + way, abs(way) / self._watch.period)
            if self._now > began + 4 * _LONGEST_WAIT:
                raise failure(f"the {JOINTS[shifter]} joint does not stop where it is sent")
        self._drive(self.recording.joint)
        self.recording.shifts.append((began, self._now))

    def _drive(self, joint: int) -> None:
        self._driven = joint
        self._place, self._ringing = self._watch.ringing(joint, self._watch.memory)

    def _probe(self) -> Script:
        """Find commands that move the driven joint, either way."""
        sides = self._sides[self._driven]
        yield from self._settle(_CALM if self._driven == ROTATOR else _UNEXPLAINED_SWAY / 2)
        while not all(side.is_done for side in sides):
            for side in sides:
                # One side must not carry the joint away while the other still looks for its dead band.
                if not (side.is_done or side.sign * self._place > _STROKE):
                    yield from self._try_stronger(side, any(each.answers for each in sides))
                elif side.is_done and side.sign * self._place < -_STROKE:
                    yield from self._long_pulse(0.0, _FAST)

    def _try_stronger(self, side: _Side, has_moved: bool) -> Script:
        joint, has_valves, ringing = self._driven, self._bank.has_valves, self._ringing
        step = min(_SPEED_STEP / side.unit, _BAND_STEP if has_valves and not side.answers else math.inf)
        most = MOST_OPENING if has_valves else side.fastest / side.unit
        side.command = min(side.command + step, most)
        travel = yield from self._pulse(side.sign * side.command, _SHORT_PULSE, 2 * _STROKE)
        # The middle of a ringing joint is known only so well.
        seen = self._seen + (ringing + self._ringing) / 8
        if travel > seen:
            self._watch.note_obedience()
            side.answers.append((travel / _SHORT_PULSE, side.command))
            side.is_done = travel / _SHORT_PULSE >= side.fastest or side.command == most
            return
        if not has_moved and travel < -2 * seen:
            raise self._reversed()
        band = self._crane.dynamics.valves.dead_band[joint] if has_valves else 0.0
        side.unseen += _SHORT_PULSE * side.unit * max(side.command - band, 0.0)
        if not has_moved and joint != ROTATOR and self._watch.sway > _UNEXPLAINED_SWAY:
            raise failure(f"the grapple swings, but the {JOINTS[joint]} joint's reading has not moved")
        if side.unseen > _UNSEEN or side.command == most or len(side.answers) > 1:
            raise self._unmoved(side.command)
        # One small answer may have been the swing's pull.
        side.answers.clear()

    def _long_pulse(self, place: float, speed: float) -> Script:
        side, way = self._sides[self._driven][place < self._place], abs(place - self._place)
        speeds, commands = np.array(sorted(side.answers)).T
        speed = float(np.clip(speed, speeds[0], speeds[-1]))
        command, duration = float(np.interp(speed, speeds, commands)), min(way / speed, _LONGEST_PULSE)
        travel = yield from self._pulse(side.sign * command, duration, way)
        if travel < speed * duration / 4:
            raise self._unmoved(command)
        self._watch.note_obedience()

    def _pulse(self, command: float, duration: float, way: float) -> Generator[float, None, float]:
        """It ends early after `way`. Returns how far the joint has gone in the command's direction."""
        start, sign, until = self._place, math.copysign(1.0, command), self._now + duration
        least, settling = -_WRONG_WAY - self._ringing, self._settle(_CALM)
        while True:
            travel = sign * (self._watch.places[self._driven] - start)
            if travel < least:
                raise self._reversed()
            if travel > way:
                until = self._now
            if self._now < until:
                yield command
            elif next(settling, None) is None:
                return sign * (self._place - start)
            else:
                yield 0.0

    def _settle(self, sway: float) -> Script:
        """Wait until the grapple sways by less than `sway`, and the driven joint's place can be told."""
        watch, began = self._watch, self._now
        # A joint that rang before may only be turning round, so it gets no short cut.
        for pause in (_ANSWER, _STILL) if self._ringing < self._seen else ():
            yield from self._hold(pause)
            self._place, self._ringing = watch.ringing(self._driven, _STILL)
            if self._ringing < self._seen / 2 and watch.sway <= sway:
                return
        yield from self._hold(began + _ANSWER + watch.memory - self._now)
        while True:
            self._place, self._ringing = watch.ringing(self._driven, watch.memory)
            if watch.sway <= sway and self._ringing <= max(_RINGING, 2 * self._seen):
                return
            if self._now > began + _LONGEST_WAIT:
                part = "grapple" if watch.sway > sway else f"{JOINTS[self._driven]} joint"
                raise failure(f"the {part} has not calmed down in {_LONGEST_WAIT:g} s")
            yield 0.0

    def _hold(self, duration: float) -> Script:
        until = self._now + duration
        while self._now < until:
            yield 0.0

    def _reversed(self) -> CraneError:
        cause = "its scale in the crane file or its valve's ports are the wrong way round"
        return failure(f"the {JOINTS[self._driven]} joint moves against its command; {cause}")

    def _unmoved(self, command: float) -> CraneError:
        asked = f"an opening of {command:.0%}" if self._bank.has_valves else f"a speed of {command:.3f}"
        causes = "its sensor is stuck, it is blocked, or its dead band is far wider than the crane file's"
        return failure(f"the {JOINTS[self._driven]} joint's reading does not follow {asked}: {causes}")
