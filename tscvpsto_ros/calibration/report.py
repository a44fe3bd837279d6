"""What a calibration has found, in lines for the operator."""

import math
from collections.abc import Iterator

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.joint_fit import JointFit
from tscvpsto_ros.calibration.replay import stretched
from tscvpsto_ros.calibration.result import CLEAR, Calibration, spring_keys
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.kinematics import JOINTS, SLEW, UNITS, tip_pose
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import inertias, resonances
from tscvpsto_ros.model.pendulum import pendulum_of

# Beyond these, the tracker starts far from one of a valve's two ports.
_UNEVEN_FLOW, _UNEVEN_BAND = 1.6, 0.06
_WRONG_PULL = 1.5


def report(calibration: Calibration) -> Iterator[str]:
    """Figures come with their standard deviations."""
    crane = calibration.crane
    for fit in calibration.joints:
        yield f"{JOINTS[fit.joint]}:"
        yield from (f"  {name:14}{text}" for name, text in _joint_rows(calibration, fit))
    if calibration.swings:
        periods = swing_periods(stretched(crane, calibration.stretch)), swing_periods(crane)
        for name, new, old in zip(("outward", "across"), *periods, strict=True):
            yield f"swing {name}: period {new:.3f} s, was {old:.3f}"
    else:
        yield "swing: no period was found, so the old figures stay"
    yield from _drive_lines(calibration)
    for pull in (fit.figures.pull for fit in calibration.swings if fit.joint == SLEW):
        if not 1 / _WRONG_PULL <= pull <= _WRONG_PULL:
            cause = f"the grapple pulls on the slew {pull:.1f} times as hard as the crane file says"
            yield f"warning: {cause}; check link_masses and hanging.masses, which are not calibrated"


def swing_periods(crane: Crane) -> Floats:
    """Of the empty grapple below a fixed tip, outward and across (2,), in seconds."""
    body = pendulum_of(crane, None)
    across = (body.drop + body.inertia / (body.mass * body.drop)) / GRAVITY
    return 2 * math.pi * np.array([1 / body.frequency, math.sqrt(across)])


def _joint_rows(calibration: Calibration, fit: JointFit) -> Iterator[tuple[str, str]]:
    joint, new, off, old = fit.joint, fit.figures, fit.deviations, calibration.crane.dynamics
    for key in ("dead_time", "lag"):
        yield key, f"{getattr(new, key):.3f} ± {getattr(off, key):.3f} s, was {getattr(old, key)[joint]:g}"
    filed = resonances(calibration.crane, fit.replay.posture)
    for key, unit, was in zip(("resonance", "damping_ratio"), (" Hz", ""), filed, strict=True):
        value = f"{getattr(new, key)[joint]:.3f} ± {getattr(off, key)[joint]:.3f}{unit}"
        yield key, f"{value} in this posture, was {was[joint]:.3g}"
    if not calibration.is_servo:
        force = "N/m" if UNITS[joint] == "m" else "N m/rad"
        stiffness, damping = (np.take(calibration.figures[key], joint) for key in spring_keys(False))
        yield "stiffness", f"{stiffness:.3g} {force}"
        yield "damping", f"{damping:.3g} {force.replace('/', ' s/')}"
    yield "postures", _postures(fit)
    gains = f"{new.gain_up:.2f} and {new.gain_down:.2f}"
    if not calibration.has_valves:
        yield "speed", f"{gains} of the command; tune the controller if that is not near 1"
        return
    yield "rated_flow", f"{gains} times the old one, the positive way and the negative"
    yield "dead_band", f"{new.band_up:.3f} and {new.band_down:.3f}, was {old.valves.dead_band[joint]:g}"
    ratio = max(new.gain_up / new.gain_down, new.gain_down / new.gain_up)
    if ratio > _UNEVEN_FLOW or abs(new.band_up - new.band_down) > _UNEVEN_BAND:
        yield "warning:", "its two ports differ widely, and the crane file holds only their mean"


def _postures(fit: JointFit) -> str:
    """How the two differ: in the joint's inertia, and in the height that the undriven joints give the tip."""
    replay, shifts, shifter = fit.replay, fit.replay.recording.shifts, fit.replay.recording.shifter
    if not shifts:
        return "one"
    stays = [(replay.times > shifts[stay][1]) & (replay.times < shifts[stay + 1][0]) for stay in (0, 1)]
    near, far = (replay.readings[stay, :5].mean(axis=0) for stay in stays)
    far[fit.joint] = near[fit.joint]
    rigid = np.where(np.arange(5) == shifter, far, near)
    sink = np.subtract(*tip_pose(replay.crane.geometry, np.array([rigid, far]))[:, 2])
    ratio = (inertias(replay.crane, far) / inertias(replay.crane, near))[fit.joint]
    return f"two; the second has {ratio:.2f} times the inertia, and the other joints sank {sink * 1e3:.0f} mm"


def _drive_lines(calibration: Calibration) -> Iterator[str]:
    ratio, is_servo = calibration.servo_misfit, calibration.is_servo
    kind = "a servo, so the file has resonance and damping_ratio"
    kind = kind if is_servo else "on oil, so the file has stiffness and damping"
    has_two = any(fit.replay.recording.shifts for fit in calibration.joints)
    if ratio > CLEAR:
        seen = (
            "Resonance and sinking change with the posture" if has_two else "The joints give way under load"
        )
        why = f"{seen}: a servo's model errs {ratio:.1f} times as much."
    elif ratio < 1 / CLEAR:
        seen = "Resonance and sinking do not change with the posture" if has_two else "No joint gives way"
        why = f"{seen}: oil's model errs {1 / ratio:.1f} times as much."
    elif math.isnan(ratio):
        why = "That is the old file's word: in one posture, slew and rotator cannot tell oil from a servo."
    else:
        why = "That is the old file's word: oil and a servo explain the readings equally well."
    yield f"drive: {kind}.\n  {why}"
    measured = [fit.joint for fit in calibration.joints]
    others = [JOINTS[joint] for joint in np.flatnonzero(movable(calibration.crane)) if joint not in measured]
    if others and is_servo != calibration.crane.dynamics.is_servo:
        yield f"warning: {', '.join(others)} are assumed to ring as the old file says; calibrate them too"
