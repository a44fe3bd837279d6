"""A stiffness and a damping for a crane that nobody has measured."""

import numpy as np

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.dynamics_file import DAMPING_RANGE, OIL, SERVO, STIFFNESS_RANGE
from tscvpsto_ros.crane.importing.content import Content
from tscvpsto_ros.crane.importing.text import Assumed
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import folded_and_stretched, inertias, resonances, springs_for


def as_servo(content: Content) -> Content:
    """`content` with the default crane's resonances when stretched out. Those suit any masses and lengths."""
    default = load_crane()
    pair = (each.tolist() for each in resonances(default, folded_and_stretched(default)[1]))
    others = {key: value for key, value in content["dynamics"].items() if key not in OIL}
    return content | {"dynamics": others | dict(zip(SERVO, pair, strict=True))}


def on_oil(content: Content, servo: Crane) -> Content:
    """`content` with the k and d at which the crane, stretched out, rings like `servo`: itself `as_servo`."""
    posture, dynamics = folded_and_stretched(servo)[1], dict(content["dynamics"])
    springs = springs_for(*resonances(servo, posture), inertias(servo, posture))
    for key, values, limits in zip(OIL, springs, (STIFFNESS_RANGE, DAMPING_RANGE), strict=True):
        dynamics[key] = Assumed([float(f"{value:.3g}") for value in np.clip(values, *limits)])
    return content | {"dynamics": dynamics}
