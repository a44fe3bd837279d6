"""What the map knows of each sensor: its view, what it covers, and when it last saw anything."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.world.mapping.coverage import SECTORS, Coverage
from tscvpsto_ros.world.transform import Transform

# With fewer clouds it may be a scan that was sent once: nothing could confirm its lone returns,
# and nothing more is expected of it.
STREAM = 4
_SAME_VIEW = (0.05, 0.01)  # m, rad
# A pause in the clouds is no evidence that anything has gone.
_MAX_INTERVAL = 1.0  # s
# A sensor is reported after this many seconds without sight, and no sooner than three of its periods.
_PATIENCE = 1.0
# Clouds come out of order by less than this. Any more, and the clock has been set back.
_MAX_DISORDER = 1.0  # s


class Source:
    """The clouds of one frame. Times are in seconds.

    Attributes:
        view: a number that stays the same while the sensor stands still.
        interval: the time that the last cloud stands for.
        seen_at: the time of the last cloud that showed anything.
        trusted: (n, 3) the lone returns of its first cloud, which count until it proves to be a stream.
        refusal: why its last cloud could not be believed, if it could not.
    """

    def __init__(self, name: str, time: float) -> None:
        self.name, self.coverage = name, Coverage()
        self.view, self.clouds, self.interval = -1, 0, 0.0
        self.seen_at = self._heard_at = time
        self.trusted: Floats = np.empty((0, 3))
        self.refusal = ""
        self._pose, self._period = Transform(), 0.0
        self._clear_at = np.full(SECTORS, time)

    @property
    def is_stream(self) -> bool:
        return self.clouds >= STREAM or bool(self.refusal)

    def follow_clock(self, time: float, sources: Iterable["Source"]) -> None:
        """If this sensor's next cloud, at `time`, shows that the clock was set back, set `sources` back too.

        Otherwise a dead or blind one would seem to have seen the future, and not age until that has come.
        """
        step = self._heard_at - time
        if step > _MAX_DISORDER:
            for source in sources:
                if source._heard_at - time > _MAX_DISORDER:
                    source._heard_at -= step
                    source.seen_at -= step
                    source._clear_at -= step

    def hear(self, time: float, pose: Transform, view_numbers: Iterator[int]) -> bool:
        """Note a cloud from `pose`, and say whether that is a new view."""
        elapsed, self._heard_at = max(time - self._heard_at, 0.0), time
        self.interval = min(elapsed, _MAX_INTERVAL)
        self._period += (elapsed - self._period) / min(max(self.clouds, 1), 20)
        is_new = self.view < 0 or not pose.is_near(self._pose, *_SAME_VIEW)
        if is_new:
            self.view, self._pose = next(view_numbers), pose
        return is_new

    def note_sight(self, time: float) -> None:
        """Note that the last cloud showed something, outside its blind sectors."""
        self.clouds, self.seen_at, self.refusal = self.clouds + 1, time, ""
        self._clear_at[~self.coverage.blind] = time
        if self.is_stream:
            self.trusted = np.empty((0, 3))

    def fault(self, now: float) -> str:
        """What is wrong with it, if anything. `now` is the time of the latest cloud of any sensor."""
        patience, name = max(_PATIENCE, 3 * self._period), f"the sensor in frame '{self.name}'"
        if self.refusal:
            return f"{name} {self.refusal}"
        if not self.is_stream:
            return ""
        if now - self._heard_at > patience:
            return f"{name} has sent no cloud for {now - self._heard_at:.0f} s"
        if self._heard_at - self.seen_at > patience:
            return f"{name} has been blind for {self._heard_at - self.seen_at:.0f} s"
        blind = np.flatnonzero(self.seen_at - self._clear_at > patience)
        if not len(blind):
            return ""
        middle = np.angle(-np.exp(2j * math.pi * (blind + 0.5) / SECTORS).sum(), deg=True)
        return f"{name} is blind over about {360 * len(blind) / SECTORS:.0f}°, around azimuth {middle:.0f}°"
