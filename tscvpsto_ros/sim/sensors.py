"""The simulated crane's seven position sensors, and the ways in which they lie."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.kinematics import TELESCOPE
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.sim.builds import BUILDS, Build

KINDS = ("stick", "drift", "wrap", "delay", "quantise", "spike", "jump", "reverse", "repeat")
_MOST_FAULTS = 32
_LONGEST_DELAY = 10.0  # s
_FASTEST_READING = 1000.0  # Hz
_SPIKE_CHANCE = 0.02  # for each sample after the first, which is always a spike


class SensorFault(NamedTuple):
    """From `start` seconds on, the sensor with that index in `SENSORS` has a fault. Its `size` is, for:

    - stick: the share of its noise that the frozen reading keeps.
    - drift: the error's rate, in rad/s or m/s.
    - wrap: the lowest value of the turn that it reports, such as -π or 0.
    - delay: the seconds by which its samples come late, with true stamps.
    - quantise: its step, in rad or m.
    - spike: the error of one sample in fifty, either way. With 0, those samples read 0.
    - jump: a lasting error.
    - reverse: not used. It counts backwards from its true value at the start.
    - repeat: the Hz at which it is read. Its driver repeats each value with fresh stamps.
    """

    kind: str
    sensor: int
    start: float
    size: float

    def __str__(self) -> str:
        return f"{self.kind} {SENSORS[self.sensor]} {self.start:.6g} {self.size:.6g}"


def draw_size(rng: np.random.Generator, crane: Crane, kind: str, sensor: int) -> float:
    """A size from the range that is tried. Errors of the crane's joints are drawn in metres at full reach."""
    if kind == "reverse":
        return 0.0
    if kind == "repeat":
        return float(rng.choice((10, 20, 50)))

    def between(least: float, most: float) -> float:
        return float(least * (most / least) ** rng.random())

    reach = crane.geometry.boom_length + crane.geometry.arm_length + crane.limits.position[1, TELESCOPE]
    per_metre, sign = (1.0 / reach if sensor < TELESCOPE else 1.0), rng.choice((-1.0, 1.0))
    sizes = {
        "stick": rng.choice((0.0, 1.0)),
        "drift": sign * between(0.003, 1.0) * per_metre,
        "wrap": rng.choice((-math.pi, 0.0)),
        "delay": rng.uniform(0.02, 0.2),
        "quantise": between(0.0005, 0.01),
        "spike": rng.choice((0.0, between(0.01, 3.0)), p=(0.25, 0.75)),
        "jump": sign * between(0.03, 3.0) * per_metre,
    }
    return float(sizes[kind])


def parse_faults(text: str, crane: Crane, rng: np.random.Generator) -> list[SensorFault]:
    """Faults as `KIND JOINT [START [SIZE]]`, with `;` between them. A missing size is drawn."""
    entries = [entry.split() for entry in text.split(";", _MOST_FAULTS) if entry.strip()]
    if len(entries) > _MOST_FAULTS:
        raise InputError(f"the limit is {_MOST_FAULTS} sensor faults")
    return [_parse_fault(words, crane, rng) for words in entries]


def _parse_fault(words: list[str], crane: Crane, rng: np.random.Generator) -> SensorFault:
    def refusal(cause: str) -> InputError:
        return InputError(f"the sensor fault {' '.join(words)[:80]!r} {cause}")

    kind = words[0].lower().replace("quantize", "quantise")
    if not 2 <= len(words) <= 4 or kind not in KINDS:
        raise refusal(f"must be KIND JOINT [START [SIZE]], of the kinds {', '.join(KINDS)}")
    if words[1].lower() not in SENSORS:
        raise refusal(f"must name one of {', '.join(SENSORS)}")
    sensor = SENSORS.index(words[1].lower())
    try:
        numbers = [float(word) for word in words[2:]] or [0.0]
    except ValueError:
        numbers = [math.nan]
    if not np.isfinite(numbers).all():
        raise refusal("needs finite numbers for its start and size")
    size = numbers[1] if len(numbers) > 1 else draw_size(rng, crane, kind, sensor)
    if kind == "wrap" and sensor == TELESCOPE:
        raise refusal("needs a joint that turns")
    if (kind == "quantise" and size <= 0) or (kind == "delay" and not 0 <= size <= _LONGEST_DELAY):
        raise refusal("has a size that cannot be: a step is above 0, and a delay from 0 to 10 s")
    if kind == "repeat" and not 0 < size <= _FASTEST_READING:
        raise refusal(f"needs a rate above 0 and up to {_FASTEST_READING:g} Hz")
    return SensorFault(kind, sensor, numbers[0], size)


def _readings_by(time: float, rate: float) -> int:
    # The margin keeps a sample that falls on a reading from being rounded to the one before.
    return math.floor(time * rate + 1e-6)


class Sensors:
    """Turns true positions into stamped samples, in model units, with the encoders of `build`.

    Attributes:
        faults: those that have struck or will. Change it at any time.
    """

    def __init__(
        self,
        crane: Crane,
        rng: np.random.Generator,
        faults: Iterable[SensorFault] = (),
        build: Build = BUILDS["identified"],
    ) -> None:
        self.faults = list(faults)
        self._rng, self._noise, self._ros = rng, crane.dynamics.noise, crane.sensors
        self._struck_at: dict[SensorFault, float] = {}  # the true position when each fault struck
        self._step, self._rate = build.encoder_step, build.encoder_rate
        self._read: tuple[int, Floats] = -1, np.zeros(7)  # the count of the last reading, and its values
        self._repeated: dict[SensorFault, tuple[int, float]] = {}  # likewise, for each `repeat`
        self._late: list[deque[tuple[float, float, float]]] = [deque() for _ in SENSORS]

    def sample(self, time: float, truth: Floats) -> list[tuple[float, Floats]]:
        """What arrives at `time`: stamps with positions (7,), NaN where a joint is not in the message."""
        noise = self._noise * self._rng.standard_normal(7)
        readings = self._encode(time, truth + noise)
        if not (self.faults or any(self._late)):
            return [(time, readings)]
        delays = [0.0] * 7
        for fault in self.faults:
            if time >= fault.start and fault.kind == "delay":
                delays[fault.sensor] = fault.size
            elif time >= fault.start:
                j = fault.sensor
                readings[j] = self._spoil(fault, time, truth[j], readings[j], noise[j])
        if not (any(delays) or any(self._late)):
            return [(time, readings)]
        messages: dict[float, Floats] = {}
        for j, queue in enumerate(self._late):
            queue.append((time + delays[j], time, readings[j]))
            while queue and queue[0][0] <= time + 1e-9:
                _, stamp, reading = queue.popleft()
                messages.setdefault(stamp, np.full(7, math.nan))[j] = reading
        return [(stamp, messages[stamp]) for stamp in sorted(messages)]

    def _encode(self, time: float, readings: Floats) -> Floats:
        if self._step:
            readings = self._step * np.rint(readings / self._step)
        if not self._rate:
            return readings
        if (count := _readings_by(time, self._rate)) != self._read[0]:
            self._read = count, readings
        return self._read[1].copy()

    def _spoil(self, fault: SensorFault, time: float, truth: float, reading: float, noise: float) -> float:
        is_first = fault not in self._struck_at
        frozen = self._struck_at.setdefault(fault, truth)
        scale, offset = self._ros.scale[fault.sensor], self._ros.offset[fault.sensor]
        if fault.kind == "stick":
            return frozen + fault.size * noise
        if fault.kind == "drift":
            return reading + fault.size * (time - fault.start)
        if fault.kind == "wrap":
            wrapped = (scale * reading + offset - fault.size) % (2 * math.pi) + fault.size
            return float((wrapped - offset) / scale)
        if fault.kind == "quantise":
            return fault.size * round(reading / fault.size)
        if fault.kind == "jump":
            return reading + fault.size
        if fault.kind == "reverse":
            return 2 * frozen - reading
        if fault.kind == "repeat":
            count = _readings_by(time - fault.start, fault.size)
            if is_first or count != self._repeated[fault][0]:
                self._repeated[fault] = count, reading
            return self._repeated[fault][1]
        if is_first or self._rng.random() < _SPIKE_CHANCE:
            return float(reading + fault.size * self._rng.choice((-1, 1)) if fault.size else -offset / scale)
        return reading
