"""Constraints from the crane's own limits: accelerations, end stops, the pump and the load chart."""

import itertools

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.capacity import inertial_loads, stance, static_loads
from tscvpsto_ros.crane.hydraulics import Pump, displacement
from tscvpsto_ros.planning.chart import IN_SEARCH, LEAST, Chart, added_share, held_share, used_share
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.sqp.bounds import Bounds, between
from tscvpsto_ros.planning.sqp.course import Course

_NEAR_STOP = 1.5  # m at the tip, beyond which an end stop needs no row
_NEAR_CHART = 0.9
_PUMP_SHARE, _CHART_SHARE = 0.999, 0.995
_UNSURE_DRAW = 0.15  # share of the pump below which a joint may turn round within one iteration
_TURNS = np.array(list(itertools.product((False, True), repeat=3)))
_NUDGE = 1e-4


def acceleration_slopes(course: Course) -> tuple[Floats, Floats]:
    """Each joint's acceleration in each step, (5, N), and its derivatives (5, N, decisions)."""
    steps, count = course.node_steps, len(course.stretch_of)
    accelerations = np.diff(course.velocities, axis=0).T / steps
    slopes, inner = np.zeros((5, count, course.size)), np.arange(count - 1)
    for joint in range(5):
        slopes[joint, inner, joint * (count - 1) + inner] = 1 / steps[:-1]
        slopes[joint, inner + 1, joint * (count - 1) + inner] = -1 / steps[1:]
    slopes[:, np.arange(count), 5 * (count - 1) + course.stretch_of] = -accelerations / steps
    return accelerations, slopes


def acceleration_rows(course: Course, limits: Floats, accelerations: Floats, slopes: Floats) -> Bounds:
    """`limits` (2, 5) for the results of `acceleration_slopes`."""
    lower, upper = np.repeat(limits, len(course.stretch_of), axis=1)
    scale = upper - lower
    rows = slopes.reshape(-1, course.size) / scale[:, None]
    return between(rows, accelerations.ravel() / scale, lower / scale, upper / scale)


def end_stop_rows(problem: Problem, course: Course, levers: Floats) -> Bounds:
    """A step's parabola stays between its ends and its middle control point, so those points are held."""
    nodes, count = np.arange(0, len(course.times), course.substeps), len(course.stretch_of)
    halves = np.append(course.node_steps, 0.0) / 2
    points = (course.positions[nodes] + halves[:, None] * course.velocities) * levers
    lower, upper = problem.limits.position * levers
    node, joint = np.nonzero(np.minimum(points - lower, upper - points) < _NEAR_STOP)
    by_joint = np.diag(levers)[joint]
    slopes = course.slopes(nodes[node], by_joint, by_joint * halves[node, None])
    columns = 5 * (count - 1) + course.stretch_of[np.minimum(node, count - 1)]
    slopes[np.arange(len(node)), columns] += levers[joint] * course.velocities[node, joint] / 2
    return between(slopes, points[node, joint], lower[joint], upper[joint])


def pump_rows(pump: Pump, course: Course) -> tuple[Bounds, Floats]:
    """The flow is the largest of 32 linear functions, one for each choice of the joints' directions.

    Each joint keeps its direction, except that those which draw least may turn round.
    Also returns the direction that each must keep at the inner nodes, (N - 1, 5): 1, -1, or 0 for any.
    """
    oil, oil_slope = _displacements(pump, course.positions)
    rates, substeps = course.rates, course.substeps
    is_back = rates < 0
    draws = rates * np.where(is_back, oil[..., 1], oil[..., 0])
    flows = draws.sum(axis=1)
    # Between two nodes the flow can bulge a little, which the nodes must leave room for.
    nodes, within = np.arange(substeps, len(flows) - 1, substeps), np.arange(substeps) / substeps
    chords = flows[:-1:substeps, None] * (1 - within) + flows[substeps::substeps, None] * within
    bulges = (flows[:-1].reshape(-1, substeps) - chords).max(axis=1)
    unsure = np.argsort(draws[nodes], axis=1)[:, : _TURNS.shape[1]]
    may_turn = np.take_along_axis(draws[nodes], unsure, 1) < _UNSURE_DRAW
    directions = np.where(is_back[nodes], -1.0, 1.0)
    directions[np.arange(len(nodes))[:, None], unsure] *= ~may_turn
    node, choice = np.nonzero((may_turn[:, None] | ~_TURNS).all(axis=2))
    samples = nodes[node]
    back = is_back[samples]
    back[np.arange(len(node))[:, None], unsure[node]] ^= _TURNS[choice]
    by_rate = np.where(back, oil[samples, :, 1], oil[samples, :, 0])
    by_position = np.where(back, oil_slope[samples, :, 1], oil_slope[samples, :, 0]) * rates[samples]
    most = _PUMP_SHARE - np.maximum(bulges[:-1], bulges[1:])[node]
    slopes = course.slopes(samples, by_position, by_rate)
    return between(slopes, (by_rate * rates[samples]).sum(axis=1), most=most), directions


@kernel
def _displacements(pump: Pump, positions: Floats) -> tuple[Floats, Floats]:
    """The share of the pump for a unit of velocity forward and back, (n, 5, 2), and its slope by position."""
    oil, slope = np.empty((len(positions), 5, 2)), np.empty((len(positions), 5, 2))
    for row in range(len(positions)):
        for joint in range(5):
            for side in range(2):
                q, sign = positions[row, joint], 1.0 - 2.0 * side
                oil[row, joint, side] = sign * displacement(pump, joint, q, sign) / pump.limit
                rise = displacement(pump, joint, q + 0.01, sign) - displacement(pump, joint, q - 0.01, sign)
                slope[row, joint, side] = sign * rise / (0.02 * pump.limit)
    return oil, slope


def chart_rows(chart: Chart, course: Course, accelerations: Floats, slopes: Floats) -> Bounds:
    """The moments at both ends of each step, and those of weight alone, where they come near the chart."""
    step = np.repeat(np.arange(len(course.stretch_of)), 2)
    samples = (step + np.arange(len(step)) % 2) * course.substeps
    motion = np.hstack([course.positions[samples], course.rates[samples], accelerations.T[step]])
    shares, by = _chart_shares(chart, motion)
    least = np.tile(chart.limits[:, LEAST], 2)
    place, kind = np.nonzero(np.maximum(shares, shares / least) > _NEAR_CHART)
    by = by[place, kind]
    rows = course.slopes(samples[place], by[:, :5], by[:, 5:10])
    rows += np.einsum("rj,jri->ri", by[:, 10:], slopes[:, step[place]])
    most = np.where(kind < chart.limit_count, _CHART_SHARE, IN_SEARCH)
    return between(rows, shares[place, kind], least[kind] * most, most)


@leaf_kernel
def _put_shares(chart: Chart, x: Floats, shares: Floats) -> float:
    """For positions, velocities and accelerations (15,), fill in each limit's share in motion, then at rest.

    Returns the most that is used of any.
    """
    at, count, most = stance(chart.masses, (x[0], x[1], x[2], x[3], x[4])), len(chart.limits), 0.0
    static = static_loads(chart.masses, at)
    more = inertial_loads(
        chart.masses, at, (x[5], x[6], x[7], x[8], x[9]), (x[10], x[11], x[12], x[13], x[14])
    )
    for limit in range(count):
        shares[count + limit] = held = held_share(chart, limit, static)
        shares[limit] = moving = held + added_share(chart, limit, more)
        most = max(most, used_share(chart, limit, held), used_share(chart, limit, moving))
    return most


@kernel
def _chart_shares(chart: Chart, motion: Floats) -> tuple[Floats, Floats]:
    """Those shares for each row of `motion`, (n, k), and their derivatives (n, k, 15) near the chart."""
    there = np.empty(2 * len(chart.limits))
    shares, slopes = np.empty((len(motion), len(there))), np.zeros((len(motion), len(there), 15))
    for row in range(len(motion)):
        for index in range(15 if _put_shares(chart, motion[row], shares[row]) > _NEAR_CHART else 0):
            motion[row, index] += _NUDGE
            _put_shares(chart, motion[row], there)
            motion[row, index] -= _NUDGE
            for kind in range(len(there)):
                slopes[row, kind, index] = (there[kind] - shares[row, kind]) / _NUDGE
    return shares, slopes
