"""Weighs the load by the efforts of boom and arm, on a crane that measures its cylinders' pressures.

    effort = Σ mᵢ gᵢ(q) + s (τ − g(q)) + δd q̇

τ − g(q) is what the estimator has the motion take, which it knows only up to a factor s. That, the masses m
and the errors δd of its damping follow from a linear Kalman filter. The links' own masses are learnt while
the jaws are empty, which tares the scale.
"""

import math

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.estimation.state import State
from tscvpsto_ros.crane.body import MAX_LOG_MASS
from tscvpsto_ros.crane.capacity import masses_of
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.kinematics import ARM, BOOM
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.model import state as at
from tscvpsto_ros.model.oil import holding_forces

_JOINTS = [BOOM, ARM]
# All assumed. Of the filed masses and damping; and of one sample, as shares of its weight and of its motion.
_MASS_DOUBT, _DAMPING_DOUBT = 0.2, 0.3
_NOISE, _MOTION_NOISE = 0.02, 0.3
_WANDER = np.diag([0.0] * 4 + [0.02] * 3 + [0.0]) ** 2  # for each sample, as the estimator goes on learning
_GATE = 5.0  # deviations, beyond which the load has changed if it lasts
_PATIENCE = 4  # samples
_WOOD = 7  # the index after hanging parts, boom, arm, telescope, s and the two dampings


class Scale:
    def __init__(self, crane: Crane) -> None:
        self._points, self._damping = masses_of(crane, None).points, crane.dynamics.damping[_JOINTS]
        self._mean = np.array([1.0] * 5 + [0.0] * 3)
        self._covariance = np.diag([_MASS_DOUBT] * 5 + [_DAMPING_DOUBT] * 2 + [0.0]) ** 2
        self._misses, self._is_read = 0, False

    @property
    def wood(self) -> tuple[float, float]:
        """The kg in the jaws, and the standard deviation of that; infinite without a sample of this load."""
        mass, deviation = float(self._mean[_WOOD]), math.sqrt(self._covariance[_WOOD, _WOOD])
        # Efforts in another unit, or with the other sign, fit no crane.
        is_possible = (
            -self._points[0, 0] < mass < MAX_LOG_MASS and np.abs(self._mean[:4] - 1).max() < 3 * _MASS_DOUBT
        )
        return mass, deviation if self._is_read and is_possible else math.inf

    def renew(self, may_hold: bool) -> None:
        """The jaws are empty, or may hold anything."""
        self._covariance[_WOOD] = self._covariance[:, _WOOD] = self._mean[_WOOD] = 0.0
        self._covariance[_WOOD, _WOOD] = may_hold * (10 * self._points[0, 0]) ** 2
        self._misses, self._is_read = 0, False

    def tare(self) -> None:
        """There has been no wood all along."""
        if (variance := self._covariance[_WOOD, _WOOD]) > 0:
            spread = self._covariance[_WOOD].copy()
            self._mean -= self._mean[_WOOD] / variance * spread
            self._covariance -= np.outer(spread, spread) / variance

    def take(self, efforts: Floats, state: State) -> None:
        """Take in `efforts` (5,) of a load that hangs free. A joint without one has NaN."""
        still = state.mean.copy()
        still[at.VELOCITY : at.FORCE] = still[at.PUSH : at.MECHANICS] = 0.0
        motion = (state.mean[at.FORCE : at.FLOW] - holding_forces(state.model, still))[_JOINTS]
        if state.model.is_servo:  # its τ is no force
            motion = np.zeros(2)
        is_read = np.isfinite(efforts[_JOINTS])
        slopes, motion = self._slopes(state, motion)[is_read], motion[is_read]
        innovations = efforts[_JOINTS][is_read] - slopes @ self._mean
        noise = (_NOISE * np.abs(slopes[:, :4]).sum(axis=1)) ** 2 + (_MOTION_NOISE * motion) ** 2
        self._covariance += _WANDER * (self._covariance.diagonal() < _MASS_DOUBT**2)
        variances = slopes @ self._covariance @ slopes.T + np.diag(noise)
        if (innovations**2 > _GATE**2 * variances.diagonal()).any():
            self._misses += 1
            if self._misses > _PATIENCE:
                self.renew(bool(self._covariance[_WOOD, _WOOD]))
        elif is_read.any():
            gain = np.linalg.solve(variances, slopes @ self._covariance).T
            self._mean += gain @ innovations
            self._covariance -= gain @ variances @ gain.T
            self._misses, self._is_read = 0, True

    def _slopes(self, state: State, motion: Floats) -> Floats:
        """(2, 8) the efforts of boom and arm for a unit of each unknown. Points are outward + i up."""
        (slew, boom, arm, telescope, _), (x, y, z) = state.positions, state.plumb.down
        masses, on_boom, on_arm, across, sliding = self._points.T
        from_elbow = (1j * across - on_arm - sliding * telescope) * np.exp(1j * (boom + arm))
        places = np.array([on_boom * np.exp(1j * boom) + from_elbow, from_elbow])
        moments = GRAVITY * (places.imag * (x * math.cos(slew) + y * math.sin(slew)) - places.real * z)
        weights = masses * moments
        links = weights[:, 1:4] + weights[:, 4:]
        damping = np.diag(self._damping * state.velocities[_JOINTS] * (not state.model.is_servo))
        return np.hstack([weights[:, :1], links, motion[:, None], damping, moments[:, :1]])
