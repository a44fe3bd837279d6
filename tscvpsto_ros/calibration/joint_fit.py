"""The figures that best explain one joint's recording, on oil and as a servo, by least squares.

The joints that it shakes are fitted along with it, since their give changes how it rings.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.calibration.recording import Recording
from tscvpsto_ros.calibration.replay import Figures, Replay
from tscvpsto_ros.crane.kinematics import ARM, BOOM, ROTATOR, SLEW, TELESCOPE
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.springs import resonances
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.model.state import ALPHA, BETA

# In 1/s: how fast the model is drawn to the readings in a fit, and where the result is shown and tested.
_FIT_RATE, _SHOW_RATE = 2.0, 0.5
_CORRELATED = 5  # readings that are taken to err together, since the model's errors do
_SCAN = np.geomspace(0.25, 6.0, 12)  # factors on the resonances; a fit does not find one that is far away

_FIVE = np.ones(5)
LEAST = Figures(0.0, 0.0, 0.0, 0.0, 0.001, 0.001, 0.1, 0.1, 0.3, 0.2, 0.2 * _FIVE, 0.005 * _FIVE)
MOST = Figures(0.5, 1.0, 0.6, 0.6, 2.0, 2.0, 10.0, 10.0, 3.0, 5.0, 15.0 * _FIVE, 2.0 * _FIVE)
# How far the crane file may be off. From the gains on, figures are fitted as logarithms.
_DOUBTS = np.hstack(Figures(0.08, 0.08, 0.25, 0.25, 0.1, 0.1, 1.0, 1.0, 0.3, 0.5, _FIVE, _FIVE))
_NAMES = np.array([*Figures._fields[:-2], *np.repeat(Figures._fields[-2:], 5)])
_IS_LOG = np.arange(len(_NAMES)) >= Figures._fields.index("gain_up")
_BANDS, _GAINS, SPOOL = ("band_up", "band_down"), ("gain_up", "gain_down"), ("open_time", "close_time")


class JointFit(NamedTuple):
    replay: Replay
    is_servo: bool
    figures: Figures
    deviations: Figures  # standard deviations
    misfit: (
        float  # m at the tip: the root mean square of the smoothed prediction error of the joints that move
    )
    rival: "JointFit | None" = None  # with the other kind of drive

    @property
    def joint(self) -> int:
        return self.replay.recording.joint

    def of_kind(self, is_servo: bool) -> "JointFit":
        return self.rival if self.rival and is_servo != self.is_servo else self

    def fitted(self) -> Floats:
        """The model's positions (n, 7) beside `replay.readings`; NaN where they are not compared."""
        return _shown(self.replay, self.figures, self.is_servo)

    def filed(self) -> Floats:
        """Likewise, by the old crane file."""
        return _shown(self.replay, _filed(self.replay), self.replay.crane.dynamics.is_servo)


def swing_of(joint: int) -> int | None:
    """The index among the seven joints of the swing that `joint` sets off."""
    return {SLEW: BETA, ROTATOR: None}.get(joint, ALPHA)


def fit_joint(crane: Crane, recording: Recording) -> JointFit:
    """The better of the two kinds of drive, with the other as its rival. The crane file is a weak prior."""
    problem = _Problem(Replay(crane, recording))
    start = filed = _filed(problem.replay)
    if recording.has_valves:
        # In a band that no command has passed, nothing would tell the fit which way to go.
        commands = [command for _, command in recording.commands]
        start = start._replace(band_up=max(commands) / 2, band_down=-min(commands) / 2)
    start = problem.solve(start, False, (*_GAINS, *_BANDS), 0.1).figures
    fits = []
    for is_servo in (False, True):
        scan = [start._replace(resonance=factor * filed.resonance) for factor in _SCAN]
        _, index = min((problem.misfit(each, is_servo), index) for index, each in enumerate(scan))
        fits.append(problem.solve(scan[index], is_servo, Figures._fields, 0.02))
        start = fits[-1].figures._replace(damping_ratio=filed.damping_ratio, pull=1.0)
    best, rival = sorted(fits, key=lambda fit: fit.misfit)
    return problem.solve(best.figures, best.is_servo, Figures._fields, 0.002)._replace(rival=rival)


def with_spool(fit: JointFit, open_time: float, close_time: float) -> JointFit:
    """`fit` with its valve's other figures fitted to these two."""
    start = fit.figures._replace(open_time=open_time, close_time=close_time)
    new = _Problem(fit.replay).solve(start, fit.is_servo, ("dead_time", "lag", *_GAINS, *_BANDS), 0.002)
    return new._replace(deviations=fit.deviations)


def _filed(replay: Replay) -> Figures:
    dynamics, joint = replay.crane.dynamics, replay.recording.joint
    valve = (0.0, 0.0, 0.0, 0.0)
    if replay.recording.has_valves:
        band = dynamics.valves.dead_band[joint]
        valve = (band, band, dynamics.valves.open_time, dynamics.valves.close_time)
    springs = resonances(replay.crane, replay.posture)
    return Figures(dynamics.dead_time[joint], dynamics.lag[joint], *valve, 1.0, 1.0, 1.0, 1.0, *springs)


def _shown(replay: Replay, figures: Figures, is_servo: bool) -> Floats:
    return np.where(replay.counts[:, None], replay.positions(figures, is_servo, _SHOW_RATE), math.nan)


def _packed(figures: Figures) -> Floats:
    values = np.hstack(figures)
    return np.log(values, out=values, where=_IS_LOG)


def _figures(values: Floats) -> Figures:
    return Figures._make([*values[:-10].tolist(), values[-10:-5], values[-5:]])


def _unpacked(packed: Floats) -> Figures:
    return _figures(np.where(_IS_LOG, np.exp(packed), packed))


class _Problem:
    def __init__(self, replay: Replay) -> None:
        self.replay, crane, joint = replay, replay.crane, replay.recording.joint
        in_plane = [each for each in (BOOM, ARM, TELESCOPE) if movable(crane)[each]]
        self._sensors = joints = in_plane if joint in in_plane else [joint]
        self._levers = levers_at(crane.geometry, replay.posture.copy())[joints]
        if (swing := swing_of(joint)) and np.isfinite(replay.readings[0, swing]):
            self._sensors = [*joints, swing]
        self._readings = replay.readings[replay.counts][:, self._sensors]
        unseen = [*(() if swing else ("stretch", "pull"))]
        unseen += () if replay.recording.has_valves else (*_BANDS, *SPOOL)
        self._is_seen = ~np.isin(_NAMES, unseen)
        self._is_seen[-10:] = np.tile(np.isin(range(5), joints), 2)

    def errors(self, figures: Figures, is_servo: bool) -> Floats:
        """(n, sensors) in rad or m."""
        positions = self.replay.positions(figures, is_servo, _FIT_RATE)
        return np.asarray(positions[self.replay.counts][:, self._sensors] - self._readings)

    def misfit(self, figures: Figures, is_servo: bool) -> float:
        errors = self.errors(figures, is_servo)[:, : len(self._levers)] * self._levers
        # Else the sensors' noise would hide how two models differ.
        errors = uniform_filter1d(errors, _CORRELATED, axis=0)
        return math.sqrt((errors**2).sum(axis=1).mean())

    def solve(self, start: Figures, is_servo: bool, names: tuple[str, ...], tolerance: float) -> JointFit:
        """Fit the figures with `names`, until a step lowers the cost by less than the share `tolerance`."""
        is_free, packed = self._is_seen & np.isin(_NAMES, names), _packed(start)
        least, most, prior = (_packed(each)[is_free] for each in (LEAST, MOST, _filed(self.replay)))
        doubts = _DOUBTS[is_free]
        noise = np.maximum(self.errors(start, is_servo).std(axis=0), 1e-6) * math.sqrt(_CORRELATED)

        def residuals(free: Floats) -> Floats:
            packed[is_free] = free
            return np.append(self.errors(_unpacked(packed), is_servo) / noise, (free - prior) / doubts)

        first = np.clip(packed[is_free], least + 1e-3, most - 1e-3)
        result = least_squares(
            residuals, first, bounds=(least, most), x_scale=doubts, ftol=tolerance, max_nfev=20
        )
        packed[is_free], deviations = result.x, np.zeros(len(packed))
        deviations[is_free] = np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))
        figures = _unpacked(packed)
        deviations *= np.where(_IS_LOG, np.hstack(figures), 1.0)
        return JointFit(self.replay, is_servo, figures, _figures(deviations), self.misfit(figures, is_servo))
