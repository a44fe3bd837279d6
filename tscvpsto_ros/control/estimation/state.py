"""The crane as it is estimated at one instant, and what follows from that."""

import math
from functools import cached_property

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.control.estimation.filter import Plant, coast, flows_under_way, reading_of
from tscvpsto_ros.control.estimation.noise import OIL_DEVIATION
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.hang import unit_vector
from tscvpsto_ros.crane.kinematics import TELESCOPE
from tscvpsto_ros.crane.rest import Balance, rest_angles
from tscvpsto_ros.model import state as at
from tscvpsto_ros.model.oil import holding_forces
from tscvpsto_ros.model.rigid_body import load_of

_COAST_STEP = 0.05  # s
_PUMP_PROBE = 0.04  # of the supply. Only asking for more than the pump gives shows when it has recovered
_LEAST_HANGING = 0.3  # of its weight: a load that is borne by something still has a plumb line


class State:
    """`mean` and its standard deviations `doubts` are laid out as in `model.state`."""

    def __init__(self, plant: Plant, time: float, mean: Floats, doubts: Floats) -> None:
        self.time, self.mean, self.doubts, self.model, self._plant = time, mean, doubts, plant.model, plant
        self.positions, self.velocities = mean[:5].copy(), mean[at.VELOCITY : at.VELOCITY + 5]
        self.swing, self.flows = mean[at.ALPHA : at.VELOCITY], mean[at.FLOW : at.MOTION]

    @property
    def passive_joints(self) -> Floats:
        """(2,) as their sensors would read."""
        return np.array([reading_of(self.mean, sensor, 0.0) for sensor in (at.ALPHA, at.BETA)])

    @property
    def gains(self) -> Floats:
        """(5, 2) from a positive and a negative command to the flow. Openings already make up for them."""
        return (
            np.ones((5, 2))
            if self._plant.valves.takes_openings
            else self.mean[at.GAIN : at.BAND].reshape(5, 2)
        )

    @property
    def pump_share(self) -> float:
        """Of the filed supply, which the commands may ask for."""
        return float(self.mean[at.PUMP] + self.doubts[at.PUMP] + _PUMP_PROBE)

    @property
    def oil_doubt(self) -> float:
        """Of the stiffness of slew, boom and arm, as a share of that before anything is learnt."""
        return float(self.doubts[at.STIFFNESS : at.STIFFNESS + TELESCOPE].mean()) / OIL_DEVIATION

    @property
    def push(self) -> Floats:
        """The force (3,) of wind or contact on the load, in the base frame, as a share of its weight."""
        weight = GRAVITY * load_of(self.model, self.mean).mass
        return self.mean[at.PUSH : at.PUSH + 3] / weight

    @cached_property
    def plumb(self) -> Balance:
        """Where the load would rest by its weight alone."""
        x, y = self.mean[at.DOWN : at.PUSH].tolist()
        filed, down = self.model.pendulum.balance, unit_vector((x, y, -math.sqrt(1.0 - x * x - y * y)))
        return Balance(down, float(self.mean[at.OFFSET]), load_of(self.model, self.mean).drop, filed.link)

    @cached_property
    def balance(self) -> Balance:
        """Where it would rest with the push as it is."""
        x, y, z = self.push + self.plumb.down
        return self.plumb._replace(down=unit_vector((x, y, min(z, -_LEAST_HANGING))))

    def rest(self, balance: Balance) -> Floats:
        """The swing (2,) at rest under `balance`."""
        return np.array(rest_angles(balance, self.mean[0], self.mean[4]))

    def felt(self, contact: Contact) -> "State":
        """As the MPC is to see it. A load that rests on something has no sway to damp."""
        if contact not in (Contact.RESTING, Contact.LIFTING):
            return self
        mean = self.mean.copy()
        mean[at.ALPHA : at.VELOCITY], mean[at.VELOCITY + at.ALPHA : at.FORCE] = self.rest(self.plumb), 0.0
        mean[at.PUSH : at.MECHANICS] = 0.0
        mean[at.FORCE : at.FLOW] += holding_forces(self.model, mean) - holding_forces(self.model, self.mean)
        return State(self._plant, self.time, mean, self.doubts)

    def under_way(self, step: float, count: int) -> Floats:
        """The valves' velocities (count, 5) in the next steps, from the commands that have been sent."""
        return flows_under_way(self._plant, self.mean, self.doubts, self.time, step, count)

    def foreseen(self, time: float) -> Floats:
        """The state (SIZE,) at a later `time`, by the commands that have been sent and no measurement."""
        steps = math.ceil((time - self.time) / _COAST_STEP - 0.1) or 1
        return np.asarray(coast(self._plant, self.mean, self.doubts, (self.time, time, math.inf), steps)[-1])

    def ringing(self, duration: float) -> Floats:
        """The states (n, SIZE) of the next `duration` seconds, if the valves are blocked now."""
        span = (self.time, self.time + duration, self.time)
        return coast(self._plant, self.mean, self.doubts, span, math.ceil(duration / _COAST_STEP))

    def edges_of_play(self, mean: Floats) -> Floats:
        """`mean` twice (2, SIZE), with the slew as far as it can creep while its oil stands still."""
        edges, filed = np.array([mean, mean]), self.model.stiffness[0]
        play, stiffness = max(mean[at.PLAY], 0.0), filed * math.exp(mean[at.STIFFNESS])
        play += 2 * min(play, self.doubts[at.PLAY])
        if abs(holding_forces(self.model, mean)[0]) < filed * play:  # on a slope it leans on one flank
            edges[:, 0] += (mean[at.FORCE] + np.array([-play, play]) * filed) / stiffness
        return edges
