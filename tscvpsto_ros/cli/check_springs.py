"""For `tscvpsto check`: how a crane rings and sags by its file, for comparison with the machine."""

import numpy as np

from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import folded_and_stretched, resonances, sags

_LOAD = 100.0  # kg
_LARGE_SAG = 2.0  # m; assumed: twice the default crane's


def resonance_rows(crane: Crane) -> list[list[str]]:
    """A table with a column for each joint that moves."""
    joints, postures = np.flatnonzero(movable(crane)), folded_and_stretched(crane)
    rows = [["resonance (damping ratio)", *(JOINTS[joint] for joint in joints)]]
    names = ["in every posture"] if crane.dynamics.is_servo else ["folded", "stretched"]
    for name, posture in zip(names, postures, strict=False):
        hertz, ratios = resonances(crane, posture)
        rows.append([name, *(f"{hertz[joint]:.2f} Hz ({ratios[joint]:.2f})" for joint in joints)])
    return rows


def describe_sag(crane: Crane) -> str:
    if crane.dynamics.is_servo:
        return (
            "With resonance and damping_ratio, each drive is assumed to close its own loop: it has one\n"
            "resonance in every posture and with any load, and does not sink. A crane on plain valves is\n"
            "far softer at reach, and needs stiffness and damping. The calibration finds which yours is."
        )
    stretched = folded_and_stretched(crane)[1]
    return (
        f"Stretched out, the tip sags {sags(crane, stretched).sum():.2f} m under the crane's own weight, "
        f"and {sags(crane, stretched, _LOAD).sum():.2f} m more for each {_LOAD:g} kg."
    )


def sag_warnings(crane: Crane) -> list[str]:
    sag = sags(crane, folded_and_stretched(crane)[1])
    if crane.dynamics.is_servo or sag.sum() <= _LARGE_SAG:
        return []
    return [f"a sag of {sag.sum():.1f} m is unlikely; check the {JOINTS[sag.argmax()]}'s dynamics.stiffness"]
