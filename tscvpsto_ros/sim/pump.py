"""The one pump that all valves share, and the velocity u that its oil gives each cylinder."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import inline_kernel, leaf_kernel
from tscvpsto_ros.sim.cylinders import LEVER_POINTS, QUEUE_STEPS, Cylinder, Cylinders
from tscvpsto_ros.sim.mjcf import STEP

_CRACKING = 0.02  # share of the capacity over which the pump's relief valve opens


class Pump:
    """When the valves ask for more than its `supply` (m³/s), each gets the same share of what it asks.

    Attributes:
        share: a factor on the supply.
        flow: the m³/s that it gave in the last step.
        jaws: from 0 for open to 1 for closed.
        jaw_gain: a factor on the grapple's oil: 1, less in cold oil, and -1 if its hoses are swapped.
    """

    def __init__(self, supply: float, jaw_volume: Floats, cylinders: Cylinders) -> None:
        self.share = self.jaw_gain = 1.0
        self.flow = self.jaws = 0.0
        self._supply, self._jaw_volume, self._cylinders = supply, jaw_volume.tolist(), cylinders
        self._asked, self._steps = np.zeros(6), 0

    def advance(self, asked: list[float], qpos: Floats) -> None:
        """One step with the six valves' signed flows in m³/s. Sets each cylinder's `speed`."""
        total, supply = sum(map(abs, asked)), self.share * self._supply
        share = supply / total if total > supply else 1.0
        self.flow = share * total
        if closing := share * asked[5] * self.jaw_gain:
            self.jaws = min(max(self.jaws + closing * STEP / self._jaw_volume[closing < 0], 0.0), 1.0)
        self._asked[:] = asked
        _feed(self._cylinders, self._asked, share, qpos, self._steps)
        self._steps += 1


@leaf_kernel
def _feed(cylinders: Cylinders, asked: Floats, share: float, qpos: Floats, steps: int) -> None:
    for joint in range(5):
        cylinder = cylinders[joint]
        cylinder.queue[steps % QUEUE_STEPS] = share * asked[joint] * cylinder.hoses
        flow = cylinder.queue[(steps + QUEUE_STEPS - cylinder.late) % QUEUE_STEPS]
        speed = flow / (cylinder.areas[int(flow < 0)] * _lever(cylinder, qpos[cylinder.dof]))
        against = cylinder.load * np.sign(speed)
        # A joint at its capacity gets no more oil, but keeps what it has.
        speed *= min(max((1.0 - against / cylinder.capacity[int(speed > 0)]) / _CRACKING, 0.0), 1.0)
        speed *= min(max(1.0 - cylinder.droop * against, 0.0), 2.0)
        speed -= cylinder.creep * np.sign(cylinder.load)
        cylinder.speed += cylinder.easing * (speed - cylinder.speed)


@inline_kernel
def _lever(cylinder: Cylinder, position: float) -> float:
    lower, upper = cylinder.range[0], cylinder.range[1]
    along = (position - lower) / (upper - lower) if lower < position < upper else 1.0 * (position >= upper)
    place = along * (LEVER_POINTS - 1)
    index = min(int(place), LEVER_POINTS - 2)
    below, above = cylinder.levers[index], cylinder.levers[index + 1]
    return float(below + (place - index) * (above - below))
