"""From the joints' fits to the crane file's figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.joint_fit import MOST, SPOOL, JointFit, fit_joint, swing_of, with_spool
from tscvpsto_ros.calibration.recording import Recording
from tscvpsto_ros.calibration.replay import stretched
from tscvpsto_ros.crane.dynamics import VALVES
from tscvpsto_ros.crane.dynamics_file import DAMPING_RATIO_RANGE, OIL, RESONANCE_RANGE, SERVO
from tscvpsto_ros.crane.kinematics import JOINTS, ROTATOR, SLEW
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import inertias, resonances, springs_for
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.model.levers import levers_at

_MOST_ERROR = 0.02  # m at the tip, root mean square, beyond the sensor's noise
CLEAR = 1.05  # the ratio of two misfits from which on the smaller one's kind of drive is believed
_LEAST_SWING = math.radians(1.0)  # root mean square
_MOST_SWING_ERROR = 0.3  # of that
_UNITS = {"stiffness": "N m/rad or N/m; ", "damping": "N m s/rad or N s/m; ", "resonance": "Hz; "}


@dataclass(frozen=True, eq=False)
class Calibration:
    crane: Crane  # of the old file
    has_valves: bool
    is_servo: bool
    servo_misfit: float  # over that of oil, in the runs that can tell them apart; NaN if none can
    joints: list[JointFit]
    swings: list[JointFit]  # those of `joints` that show the swing's period
    stretch: float  # as in `Figures`
    figures: dict[str, Floats | float]  # by their keys in the crane file, such as `dynamics.lag`

    def remark_for(self, key: str) -> str:
        """What a comment in the crane file should say of the figures under `key`."""
        if key.startswith("dynamics.hanging"):
            return "fitted to the swing's period"
        name, measured = key.rpartition(".")[2], [fit.joint for fit in self.joints]
        remark = f"{_UNITS.get(name, '')}calibrated"
        kept = [VALVES[each] for each in range(np.size(self.figures[key])) if each not in measured]
        if not (kept and np.ndim(self.figures[key])):
            return remark
        is_converted = name in (*OIL, *SERVO) and self.is_servo != self.crane.dynamics.is_servo
        return f"{remark}, but {'assumed ' * is_converted}for {', '.join(kept)}"


def editable_figures(crane: Crane, has_valves: bool) -> dict[str, Floats | float]:
    """All that a calibration may change, as `crane` has it."""
    dynamics = crane.dynamics
    parts: list[tuple[str, object, tuple[str, ...]]] = [("dynamics", dynamics, ("dead_time", "lag"))]
    parts += [("dynamics.hanging", dynamics.hanging, ("drops", "gyration"))]
    if has_valves:
        parts.append(("valves", dynamics.valves, ("rated_flow", "dead_band", *SPOOL)))
    figures = {f"{path}.{key}": getattr(part, key) for path, part, keys in parts for key in keys}
    springs = resonances(crane, np.zeros(5)) if dynamics.is_servo else (dynamics.stiffness, dynamics.damping)
    return figures | dict(zip(spring_keys(dynamics.is_servo), springs, strict=True))


def spring_keys(is_servo: bool) -> list[str]:
    return [f"dynamics.{key}" for key in (SERVO if is_servo else OIL)]


def checked_fit(crane: Crane, recording: Recording) -> JointFit:
    """Raises `CraneError` if the model does not explain the joint's motion."""
    fit, joint = fit_joint(crane, recording), recording.joint
    lever = levers_at(crane.geometry, fit.replay.posture.copy())[joint]
    error = np.nanstd((fit.fitted() - fit.replay.readings)[:, joint])
    if not (error - crane.dynamics.noise[joint]) * lever <= _MOST_ERROR:
        cause = f"the best fit is {error * lever:.3f} m off at the tip"
        raise CraneError(ErrorCode.TRACKING_FAILED, f"the {JOINTS[joint]} joint fits no model: {cause}")
    return fit


def calibration_of(crane: Crane, runs: Sequence[JointFit]) -> Calibration:
    """`runs` are the `checked_fit`s of different joints. The other joints keep their figures."""
    has_valves, is_servo = runs[0].replay.recording.has_valves, crane.dynamics.is_servo
    # Short of two postures, there is only how boom, arm and telescope give way to each other's weight.
    telling = [run for run in runs if run.replay.recording.shifts]
    telling = telling or [run for run in runs if run.joint not in (SLEW, ROTATOR)]
    ratios = [run.of_kind(True).misfit / run.of_kind(False).misfit for run in telling]
    servo_misfit = math.prod(ratios) ** (1 / len(ratios)) if ratios else math.nan
    if servo_misfit > CLEAR or servo_misfit < 1 / CLEAR:
        is_servo = servo_misfit < 1
    fits, old = [run.of_kind(is_servo) for run in runs], crane.dynamics
    dead_times, lags = old.dead_time.copy(), old.lag.copy()
    figures: dict[str, Floats | float] = {"dynamics.dead_time": dead_times, "dynamics.lag": lags}
    if has_valves:
        # All valves share these two in the crane file, and only the wide openings show them well.
        spool = [_pooled(fits, key) for key in SPOOL]
        figures |= {f"valves.{key}": time for key, time in zip(SPOOL, spool, strict=True)}
        fits = [with_spool(fit, *spool) for fit in fits] if len(fits) > 1 else fits
        figures["valves.rated_flow"] = flows = old.valves.rated_flow.copy()
        figures["valves.dead_band"] = bands = old.valves.dead_band.copy()
        for fit in fits:
            flows[fit.joint] *= math.sqrt(fit.figures.gain_up * fit.figures.gain_down)
            bands[fit.joint] = (fit.figures.band_up + fit.figures.band_down) / 2
    for fit in fits:
        dead_times[fit.joint], lags[fit.joint] = fit.figures.dead_time, fit.figures.lag
    swings = [fit for fit in fits if _shows_swing(fit)]
    stretch = _pooled(swings, "stretch") if swings else 1.0
    new = stretched(crane, stretch)
    if swings:
        figures |= {
            f"dynamics.hanging.{key}": getattr(new.dynamics.hanging, key) for key in ("drops", "gyration")
        }
    figures |= dict(zip(spring_keys(is_servo), _springs(new, fits, is_servo), strict=True))
    return Calibration(crane, has_valves, is_servo, servo_misfit, fits, swings, stretch, figures)


def _springs(crane: Crane, fits: list[JointFit], is_servo: bool) -> tuple[Floats, Floats]:
    """The file's pair of figures, with which `crane` rings as measured even if its masses are wrong.

    A joint that was not calibrated rings as the old file has it, in the first run's posture.
    """
    posture = fits[0].replay.posture
    (hertz, ratios), inertia = resonances(crane, posture), inertias(crane, posture)
    if crane.dynamics.is_servo and not is_servo:
        hertz = np.minimum(hertz, MOST.resonance)
    for fit in fits:
        joint = fit.joint
        hertz[joint], ratios[joint] = fit.figures.resonance[joint], fit.figures.damping_ratio[joint]
        inertia[joint] = inertias(crane, fit.replay.posture)[joint]
    if is_servo:
        return np.clip(hertz, *RESONANCE_RANGE), np.clip(ratios, *DAMPING_RATIO_RANGE)
    return springs_for(hertz, ratios, inertia)


def _shows_swing(fit: JointFit) -> bool:
    if (swing := swing_of(fit.joint)) is None or not (
        size := fit.replay.readings[:, swing].std()
    ) > _LEAST_SWING:
        return False
    return bool(np.nanstd((fit.fitted() - fit.replay.readings)[:, swing]) < _MOST_SWING_ERROR * size)


def _pooled(fits: list[JointFit], key: str) -> float:
    weights = [getattr(fit.deviations, key) ** -2 for fit in fits]
    return float(np.average([getattr(fit.figures, key) for fit in fits], weights=weights))
