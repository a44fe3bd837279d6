"""What the filter assumes: how far each figure may be off, how fast it may change, and where it must stay.

Deviations are standard deviations, and a wander is one for each √s. All are assumed.
"""

import math
from typing import NamedTuple

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.contact import Contact
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model import state as at
from tscvpsto_ros.model.valve import GAIN_RANGE, HYSTERESIS_RANGE, MOST_ADDED_BAND, Valves

STEP = 0.025  # s: the filter's

OIL_DEVIATION, _MOST_FACTOR = 0.5, math.log(8.0)  # of log k; and the bound on log k and log d, either way


class Figure(NamedTuple):
    """`size` entries of the state from `first` on. `shared` is the common part of their deviation."""

    first: int
    size: int
    start: float | Floats
    deviation: float | Floats
    wander: float = 0.0  # up to the deviation
    least: float | Floats = -math.inf
    most: float | Floats = math.inf
    shared: float | Floats = 0.0

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.size)


def crane_figures(crane: Crane, valves: Valves) -> dict[str, Figure]:
    """Those that belong to the crane itself, and so outlive a restart."""
    bands, has_band = np.repeat(valves.dead_band, 2), float(valves.takes_openings)
    own_band, most_band = has_band * (0.12 * bands + 0.004), bands + MOST_ADDED_BAND
    return {
        "stiffness": Figure(at.STIFFNESS, 5, 0.0, OIL_DEVIATION, 0.03, -_MOST_FACTOR, _MOST_FACTOR),
        "damping": Figure(at.DAMPING, 5, 0.0, 0.6, 0.03, -_MOST_FACTOR, _MOST_FACTOR),
        "play": Figure(at.PLAY, 2, 0.0, _PLAY, 1e-4, -_PLAY / 4, 4 * _PLAY),
        "gain": Figure(at.GAIN, 10, 1.0, 0.15, 0.025, *GAIN_RANGE),
        "dead band": Figure(at.BAND, 10, bands, own_band, 0.002, -0.02 * has_band, most_band, 0.25 * bands),
        "hysteresis": Figure(
            at.HYSTERESIS, 5, 0.0, 0.004 * has_band, 0.002, *HYSTERESIS_RANGE, 0.012 * has_band
        ),
        "delay": Figure(at.DELAY, 5, delays_of(crane), _DELAY_DEVIATIONS, 0.005, -0.15, 0.7, 0.025),
    }


_PLAY = np.radians([0.08, 0.5])
_LATENCY = 0.015  # s from the tracker's command to a moved spool
_DELAY_DEVIATIONS = np.array([0.02, 0.02, 0.02, 0.06, 0.02])  # a load-holding valve can make a telescope late


def delays_of(crane: Crane) -> Floats:
    return np.asarray(crane.dynamics.dead_time + _LATENCY)


# Wide, so that a weak pump shows at once; and high, so that a sound one is not expected to fall short.
PUMP = Figure(at.PUMP, 1, 1.22, 0.28, 0.04, 0.2, 1.3)
GRAPPLE = (Figure(at.MASS, 1, 0.0, 0.15, 0.0, -0.7, 0.7), Figure(at.DROP, 1, 0.0, 0.14, 0.005, -0.5, 0.5))
LOG = (
    Figure(at.WOOD_DROP, 1, 0.0, 0.1, 0.002, -0.5, 0.5),
    Figure(at.LOG_INERTIA, 1, 0.0, 0.08, 0.005, -1.0, 1.0),
)
# Shares of a log's stated mass, if it was in the jaws already and if they have grabbed for it.
STATED_WOOD, GRABBED_WOOD = 0.25, 1.0
UNSTATED_WOOD = 0.25  # of the grapple's mass
TILT = Figure(at.DOWN, 2, 0.0, math.radians(2.0), 0.0, -0.6, 0.6)
ZERO = Figure(at.ZERO, 2, 0.0, 0.003, 0.0, -0.05, 0.05)
GIVEN_TILT, PARKED_TILT_WANDER = math.radians(0.1), 0.002  # between moves the truck may drive on
GRIP, GRIP_WANDER = 0.25, 0.0005  # m of the log's middle, and m of the load's centre of mass

# Of the push on the load, as shares of the empty grapple's weight.
CALM = 0.003
PUSH_WANDERS = {  # the force in x, y and z, and the torque at one metre
    Contact.FREE: (CALM, CALM, CALM, CALM),
    Contact.DESCENDING: (0.02, 0.02, 0.15, 0.005),
    Contact.RESTING: (0.3, 0.3, 0.6, 0.3),
    Contact.LIFTING: (0.3, 0.3, 0.6, 0.3),
}
LIFT_OFF = 0.05  # by which it may be off as the load comes free
PUSH_RANGE = (-0.5, 1.5)  # upward, as shares of the whole load's weight
GUSTINESS = 0.6  # more wander, as a share of the push that there is
WIND_TIME, FLOW_ERROR_TIME = 6.0, 1.0  # s in which these fade

# Wanders of the motion.
JOINT_SHAKE, SWING_SHAKE = 0.012, 0.01  # m/s at the tip, and rad/s
FORCE_DOUBT = 0.05  # √s: more of both, in proportion to the acceleration
MEETING_TIME = 0.3  # s in which gears that are thought to be apart may pass on their whole speed
LEAK = 0.0015  # m at the tip, of the oil's position
FLOW_SHAKE = 0.01  # √s: more of that, in proportion to the flow
FLOW_ERROR, FLOW_ERROR_SHARE = 0.01, 0.02  # m/s at the tip, and more as a share of the flow
FREE_FLOW = 1.0  # m/s at the tip, while something else may drive the joints

# A linear filter would learn a figure for good in its first moments, while all others are still wrong.
LEARNING_TIME = 0.02  # s in which a figure's variance can shrink by no more than e
# In m/s at the tip, of a dead band at whose edge the spool is. No flow there only says that it is wider.
EDGE_WANDER = 0.04
PUMP_HOPE = 0.03  # 1/s by which a pump that is used up is taken to recover, until it shows otherwise

JITTER = 0.003  # s by which a stamp is off
GATE = 5.0  # deviations, beyond which an innovation counts no more
LEAST_STRAINING, LEAST_ACCELERATION = 0.03, 0.2  # m/s and m/s² at the tip, that count as real motion


def weight_of(crane: Crane) -> float:
    """Of all that hangs from the tip without a log, in N."""
    return GRAVITY * float(crane.dynamics.hanging.masses.sum())


class Noise(NamedTuple):
    """All have shape (SIZE,)."""

    wander: Floats  # variance for each second
    most_variance: Floats  # up to which that adds
    least: Floats
    most: Floats
    is_learnt: Floats  # 0 for an entry that measurements must not change for now
    fade: Floats  # factor for each step
