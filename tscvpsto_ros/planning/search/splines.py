"""Paths q(s) = Φ(s) w over s in [0, 1]. The rows of w are the start, the free points and the end."""

import functools

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from tscvpsto_ros.arrays import Floats

FIT_PLACES = np.linspace(0, 1, 128)


@functools.cache
def via_basis(via_points: int) -> CubicSpline:
    """The paper's Φ: the minimum-acceleration spline through evenly spaced points, at rest at both ends."""
    return CubicSpline(np.linspace(0, 1, via_points + 2), np.eye(via_points + 2), bc_type="clamped")


@functools.cache
def smoothness_prior(via_points: int) -> tuple[Floats, Floats]:
    """The via-points' prior for one joint.

    Returns:
        The weights (N, 2) that give its mean from the start and the end, and its covariance (N, N)
        scaled to a greatest variance of 1.
    """
    basis = via_basis(via_points)
    # Φ″ is linear between knots, so two Gauss points in each segment integrate Φ″ᵀ Φ″ exactly.
    nodes = (basis.x[:-1, None] + (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)) / (via_points + 1)).ravel()
    curvature = basis(nodes, 2)
    energy = curvature.T @ curvature
    covariance = np.linalg.inv(energy[1:-1, 1:-1])
    return -covariance @ energy[1:-1, [0, -1]], covariance / covariance.max(initial=1e-30)


@functools.cache
def control_basis(free_points: int) -> BSpline:
    """A B-spline, cubic from two free control points up. It stays within its control points' range."""
    degree = min(3, free_points + 1)
    knots = np.concatenate([[0.0] * degree, np.linspace(0, 1, free_points + 3 - degree), [1.0] * degree])
    return BSpline(knots, np.eye(free_points + 2), degree)


@functools.cache
def control_prior(free_points: int) -> tuple[Floats, Floats]:
    """Like `smoothness_prior` for `control_basis`: the straight line, and a bridge between its ends."""
    basis = control_basis(free_points)
    places = np.array([basis.t[i + 1 : i + 1 + basis.k].mean() for i in range(1, free_points + 1)])
    bridge = np.minimum.outer(places, places) - np.outer(places, places)
    return np.column_stack([1 - places, places]), bridge / bridge.max(initial=1e-30)


def control_path(points: Floats) -> BSpline:
    """The path of the control points `points` (N + 2, 5)."""
    basis = control_basis(len(points) - 2)
    return BSpline.construct_fast(basis.t, points, basis.k)


def fit_control_points(path: Floats, free_points: int) -> Floats:
    """The control points (N + 2, 5) nearest to `path`, which is given at FIT_PLACES."""
    ends, inverse = _fit_matrices(free_points)
    return np.concatenate([path[:1], inverse @ (path - ends @ path[[0, -1]]), path[-1:]])


@functools.cache
def _fit_matrices(free_points: int) -> tuple[Floats, Floats]:
    basis = control_basis(free_points)(FIT_PLACES)
    return basis[:, [0, -1]], np.linalg.pinv(basis[:, 1:-1])


def end_weighted(count: int) -> Floats:
    """`count` places from 0 to 1, closer together at the ends, where the crane is slow."""
    even = np.linspace(0, 1, count)
    places = even - 0.8 * np.sin(2 * np.pi * even) / (2 * np.pi)
    places[-1] = 1.0
    return places
