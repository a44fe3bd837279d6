"""The speed scale, as a ceiling on the rate of progress that changes no faster than the crane can follow."""

from dataclasses import dataclass

import numpy as np

from tscvpsto_ros.arrays import Floats

_RISING_TIME = 2.0  # s from 0 to 1


@dataclass
class Dial:
    """Rates are from 0 to 1."""

    wanted: float = 1.0
    rate: float = 1.0  # the ceiling now
    falling: float = 1.0  # by so much a second

    def ahead(self, times: Floats | float) -> Floats:
        """The ceiling after `times` seconds."""
        return np.asarray(
            np.clip(self.wanted, self.rate - self.falling * times, self.rate + times / _RISING_TIME)
        )
