"""Refusing a stiffness or a damping that cannot be this crane's, such as one in kN or for each degree."""

import numpy as np

from tscvpsto_ros.crane.kinematics import JOINTS, UNITS
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import folded_and_stretched, resonances, sags
from tscvpsto_ros.files.document import Section

# All assumed. They let the default crane be four times as soft, and hundreds of times as stiff.
_SLOWEST, _FASTEST = 0.2, (15.0, 20.0, 20.0, 50.0, 50.0)  # Hz
_LEAST_DAMPED, _MOST_DAMPED = 0.002, 10.0
_MOST_SAG = 5.0  # m


def check_springs(section: Section, crane: Crane) -> None:
    """Raises `InputError` for a key of `section`, the `dynamics` from which `crane` was read."""
    postures, dynamics = folded_and_stretched(crane), crane.dynamics
    # Each joint is judged where it has the most inertia.
    hertz, ratios = np.min([resonances(crane, posture) for posture in postures], axis=0)
    for joint in np.flatnonzero(movable(crane)):
        name, unit = JOINTS[joint], "N/m" if UNITS[joint] == "m" else "N m/rad"
        stiffness, damping = dynamics.stiffness[joint], dynamics.damping[joint]
        if not _SLOWEST <= hertz[joint] <= _FASTEST[joint]:
            cause = f"with {stiffness:g}, the empty crane's {name} would ring at {hertz[joint]:.2g} Hz"
            limits = f"outside {_SLOWEST:g} to {_FASTEST[joint]:g} Hz"
            section.fail("stiffness", f"{cause}, {limits}; give it in {unit}, and check the masses")
        if not _LEAST_DAMPED <= ratios[joint] <= _MOST_DAMPED:
            cause = f"with {damping:g}, the {name}'s damping ratio would be {ratios[joint]:.2g}"
            limits = f"outside {_LEAST_DAMPED:g} to {_MOST_DAMPED:g}"
            section.fail(
                "damping",
                f"{cause}, {limits}; give it in {unit.replace('/', ' s/')}, and check the stiffness",
            )
    if (sag := sags(crane, postures[1])).sum() > _MOST_SAG:
        cause = f"stretched out, the empty crane's tip would sag by {sag.sum():.1f} m, over {_MOST_SAG:g} m"
        section.fail(
            "stiffness", f"{cause}, most of it in the {JOINTS[sag.argmax()]}; check its unit and the masses"
        )
