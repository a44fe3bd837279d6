"""Which stop each cause gets. docs/control.md has the same table."""

from enum import Enum, auto
from typing import NamedTuple

SETTLING_TIME = 15.0  # s for which the sway is damped at most


class Way(Enum):
    BRAKE = auto()  # along the path, by the MPC
    EASE = auto()  # the same over one whole swing, which leaves none behind whatever the sensors say
    COAST = auto()  # along the MPC's last solution, without feedback
    RAMP = auto()  # each joint as fast as it may


class Stop(NamedTuple):
    way: Way
    damping_time: float = 0.0  # s for which the MPC goes on after the crane has braked
    least_time: float = 0.0  # s that braking takes, unless the crane is too slow for that to matter


class Event(Enum):
    REQUEST = auto()  # a cancel or a new goal; or a lost map, too much tilt, a wrong load, or no way on
    RELEASE = auto()  # of the stick, in a jog
    SILENCE = auto()  # of a joint's sensor
    IN_OBSTACLE = auto()  # by the map; the load may really be pressing on something
    SENSOR = auto()  # the model stands in for it
    JOINT = auto()  # one that does not do as it is told; its own valve is blocked at once
    COLLISION = auto()
    MODEL = auto()  # the crane does not behave as its model does, so feedback could feed the swing
    SOLVER = auto()
    GIVING_UP = auto()  # damping has ended, or has not helped


STOPS = {
    Event.REQUEST: Stop(Way.BRAKE, SETTLING_TIME),
    Event.RELEASE: Stop(Way.BRAKE, SETTLING_TIME, least_time=1.2),
    Event.SILENCE: Stop(Way.BRAKE, 0.6),
    Event.IN_OBSTACLE: Stop(Way.BRAKE, 2.2),
    Event.SENSOR: Stop(Way.EASE, 2.0),
    Event.JOINT: Stop(Way.COAST),
    Event.COLLISION: Stop(Way.RAMP),
    Event.MODEL: Stop(Way.COAST),
    Event.SOLVER: Stop(Way.COAST),
    Event.GIVING_UP: Stop(Way.RAMP),
}
