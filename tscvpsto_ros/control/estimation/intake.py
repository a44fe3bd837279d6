"""The seven sensors as tracker and valve bank take them in: screened, and with their ages."""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.freshness import Freshness
from tscvpsto_ros.control.estimation.readings import Readings, Sample
from tscvpsto_ros.crane.model import Crane


class Intake:
    """Without `swing_sensors` the passive joints' readings are ignored."""

    def __init__(self, crane: Crane, swing_sensors: bool = True) -> None:
        self.count = 7 if swing_sensors else 5
        self.readings, self.freshness = Readings(crane), Freshness(crane.sensors.names[: self.count])

    def take(self, stamp: float, positions: Floats, delay: float) -> Sample:
        """Screen positions (7,), NaN where a joint is not in this message, that came `delay` seconds late."""
        heard = positions.copy()
        heard[self.count :] = math.nan
        dropped = [reading.dropped for reading in self.readings]
        sample = self.readings.take(stamp, heard)
        is_kept = np.isfinite(heard) & [
            each.dropped == old for each, old in zip(self.readings, dropped, strict=True)
        ]
        self.freshness.note(is_kept[: self.count], stamp + max(delay, 0.0), delay)
        return sample

    def summary(self) -> dict[str, object]:
        """For the diagnostics."""
        dropped = sum(reading.dropped for reading in self.readings)
        return {"dropped samples": dropped, "joint delay (s)": float(self.freshness.delays.max())}
