"""CMA-ES, compiled: pycma's own step takes longer than scoring a whole population here.

The update and its constants are from Hansen's tutorial (arXiv:1604.00772), with positive weights only,
so that the worse half of a population need not be scored in full. A Cholesky factor stands in for the
covariance's square root.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import leaf_kernel


class Rates(NamedTuple):
    weights: Floats  # (μ,)
    mass: float  # μ_eff
    step_path: float  # c_σ
    damping: float  # d_σ
    path: float  # c_c
    rank_one: float  # c_1
    rank_mu: float  # c_μ
    length: float  # the expected length of a standard normal vector


class Strategy(NamedTuple):
    """The search distribution over n variables, changed in place."""

    rates: Rates
    mean: Floats  # (n,)
    sigma: Floats  # (1,)
    covariance: Floats  # (n, n), of which the upper triangle is used
    factor: Floats  # (n, n) upper triangular, factorᵀ factor = covariance
    paths: Floats  # (2, n) evolution paths of the step size and of the covariance
    steps: Floats  # (λ, n) the last samples, from the mean and in units of sigma


def new_strategy(mean: Floats, covariance: Floats, population: int) -> Strategy:
    """Start from N(mean, covariance)."""
    size = len(mean)
    factor = np.array(np.linalg.cholesky(covariance).T, dtype=float, order="C")
    paths, steps = np.zeros((2, size)), np.zeros((population, size))
    return Strategy(
        _rates(size, population), mean.copy(), np.ones(1), covariance.copy(), factor, paths, steps
    )


@functools.cache
def _rates(n: int, population: int) -> Rates:
    weights = math.log((population + 1) / 2) - np.log(np.arange(1, population // 2 + 1))
    weights /= weights.sum()
    mass = float(1 / (weights**2).sum())
    step_path = (mass + 2) / (n + mass + 5)
    rank_one = 2 / ((n + 1.3) ** 2 + mass)
    return Rates(
        weights,
        mass,
        step_path,
        1 + 2 * max(0.0, math.sqrt((mass - 1) / (n + 1)) - 1) + step_path,
        (4 + mass / n) / (n + 4 + 2 * mass / n),
        rank_one,
        min(1 - rank_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass)),
        math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n)),
    )


@leaf_kernel
def ask(strategy: Strategy, noise: Floats, samples: Floats) -> None:
    """Turn standard normal `noise` (λ, n) into `samples` (λ, n)."""
    steps, factor, size = strategy.steps, strategy.factor, len(strategy.mean)
    for row in range(len(noise)):
        for i in range(size):
            steps[row, i] = 0.0
        for j in range(size):
            draw = noise[row, j]
            for i in range(size):
                steps[row, i] += draw * factor[j, i]
        for i in range(size):
            samples[row, i] = strategy.mean[i] + strategy.sigma[0] * steps[row, i]


@leaf_kernel
def rank(costs: Floats, order: NDArray[np.intp]) -> None:
    """Write to `order` the indices of `costs` from the least up."""
    for row in range(len(costs)):
        place = row
        while place > 0 and costs[order[place - 1]] > costs[row]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = row


@leaf_kernel
def tell(strategy: Strategy, noise: Floats, order: NDArray[np.intp]) -> None:
    """Move the distribution towards the best samples of the last `ask`; `order` lists them best first."""
    rates, steps, paths, covariance = strategy.rates, strategy.steps, strategy.paths, strategy.covariance
    size, weights = len(strategy.mean), rates.weights
    step_gain = math.sqrt(rates.step_path * (2 - rates.step_path) * rates.mass)
    gain = math.sqrt(rates.path * (2 - rates.path) * rates.mass)
    length = 0.0
    for i in range(size):
        step = draw = 0.0
        for place in range(len(weights)):
            step += weights[place] * steps[order[place], i]
            draw += weights[place] * noise[order[place], i]
        strategy.mean[i] += strategy.sigma[0] * step
        paths[0, i] = (1 - rates.step_path) * paths[0, i] + step_gain * draw
        paths[1, i] = (1 - rates.path) * paths[1, i] + gain * step
        length += paths[0, i] ** 2
    strategy.sigma[0] *= math.exp(rates.step_path / rates.damping * (math.sqrt(length) / rates.length - 1))
    kept = 1 - rates.rank_one - rates.rank_mu
    for i in range(size):
        for j in range(size):
            covariance[i, j] = kept * covariance[i, j] + rates.rank_one * paths[1, i] * paths[1, j]
        for place in range(len(weights)):
            row = order[place]
            weight = rates.rank_mu * weights[place] * steps[row, i]
            for j in range(size):
                covariance[i, j] += weight * steps[row, j]
    _cholesky(covariance, strategy.factor)


@leaf_kernel
def _cholesky(matrix: Floats, factor: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(i, len(matrix)):
            total = matrix[i, j]
            for k in range(i):
                total -= factor[k, i] * factor[k, j]
            if i == j:
                factor[i, i] = math.sqrt(max(total, 1e-12 * matrix[i, i], 1e-60))
            else:
                factor[i, j] = total / factor[i, i]
