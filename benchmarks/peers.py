"""What users would otherwise write: VP-STO on pycma, and OMPL's planners re-timed by toppra.

Each is a function of (crane, field, case, seed) that returns a trajectory or None. All get the
planner's own clear goal postures, so that only the search differs.
"""

import cma
import numpy as np
import toppra
from common import exact
from ompl import base as ob
from ompl import geometric as og
from ompl import util as ou
from scipy.interpolate import CubicSpline
from scipy.ndimage import map_coordinates

from tscvpsto_ros import CraneError, Trajectory
from tscvpsto_ros.compiled import kernel
from tscvpsto_ros.crane.body import posture
from tscvpsto_ros.crane.hydraulics import pump_flow
from tscvpsto_ros.planning.checks.limits import limit_use, stretched
from tscvpsto_ros.planning.problem import pose_problem
from tscvpsto_ros.planning.search.rrt import joint_weights
from tscvpsto_ros.planning.search.splines import smoothness_prior, via_basis
from tscvpsto_ros.planning.terminal import find_branches
from tscvpsto_ros.world.collision import CHECK_COUNT, clearance

MARGIN = 0.1
# Peers check samples only, so they aim for this clearance in order to keep MARGIN between them.
AIM = 0.15
ou.setLogLevel(ou.LOG_NONE)


def _goal_postures(crane, field, case, margin):
    problem = pose_problem(crane, field, case.log, margin, case.start)
    return problem, find_branches(problem, case.goal)


def _at_the_limits(crane, trajectory):
    return stretched(trajectory, limit_use(crane, trajectory).stretch * 1.0001)


def pycma_vp_sto(crane, field, case, seed):
    """4 via-points, 50 samples, 100 points and at most 200 iterations; the cost is vectorised."""
    _, branches = _goal_postures(crane, field, case, MARGIN)
    ends = np.concatenate([branch.ends for branch in branches])
    bounds = np.array([case.start, ends[np.linalg.norm(ends - case.start, axis=1).argmin()]])
    basis, (blend, prior) = via_basis(4), smoothness_prior(4)
    values, slopes, bends = basis(np.linspace(0, 1, 100)), basis(np.linspace(0, 1, 100), 1), basis(basis.x, 2)
    root, scale = np.linalg.cholesky(prior), np.minimum(np.diff(crane.limits.position, axis=0)[0], np.pi)
    (lower, upper), velocity, acceleration = crane.limits

    def points(samples):
        via = blend @ bounds + root @ samples.reshape(-1, 4, 5) * scale
        return np.concatenate(
            [np.tile(bounds[0], (len(via), 1, 1)), via, np.tile(bounds[1], (len(via), 1, 1))], 1
        )

    def cost(samples):
        w = points(samples)
        q, dq, ddq = values @ w, slopes @ w, bends @ w
        duration = np.maximum.reduce(
            [
                np.maximum(dq / velocity[0], dq / velocity[1]).max(axis=(1, 2)),
                np.sqrt(np.maximum(ddq / acceleration[0], ddq / acceleration[1]).max(axis=(1, 2))),
                pump_flow(crane.pump, q, dq).max(axis=1) / crane.pump.limit,
            ]
        )
        outside = np.maximum(np.maximum(lower - q, q - upper), 0).max(axis=(1, 2))
        breach = _breach(crane, field.grid, q.reshape(-1, 5), case.log).reshape(len(w), -1)
        return duration + 100 * outside + (outside > 0) + 10 * breach.max(axis=1) + 200 * breach.mean(axis=1)

    options = {"popsize": 50, "maxiter": 200, "seed": seed + 1, "tolfun": 1e-3, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(20), 0.15, options)
    while not strategy.stop():
        samples = strategy.ask()
        strategy.tell(samples, cost(np.array(samples)).tolist())
    w = points(strategy.result.xbest)[0]
    velocities = basis(basis.x, 1) @ w
    velocities[[0, -1]] = 0
    return _at_the_limits(crane, Trajectory(basis.x, w, velocities))


def _breach(crane, grid, q, log):
    """How far each posture (n, 5) falls short of AIM, with each capsule as a row of spheres."""
    parts, _ = exact.axes(crane, q, log)
    spheres = {}
    for name, (a, b, radius) in parts.items():
        # Spheres 0.4 m apart or less.
        shares = np.linspace(0, 1, int(np.linalg.norm(b - a, axis=1).max() / 0.4) + 2)
        spheres[name] = a + shares[:, None, None] * (b - a), radius
    least = np.full(len(q), AIM)
    for name, (centres, radius) in spheres.items():
        if name != "column":
            cells = np.moveaxis((centres - grid.origin) / grid.voxel_size, -1, 0)
            found = map_coordinates(grid.distances, cells, order=1, mode="nearest")
            least = np.minimum(least, found.min(axis=0) - radius)
    for first, second in exact.SELF_PAIRS:
        if second in parts:
            (centres, radius), (a, b, other) = spheres[second], parts[first]
            # The two ends and the middle are enough against the crane's own thick parts.
            found = exact.to_segment(centres[[0, len(centres) // 2, -1]], a, b)
            least = np.minimum(least, found.min(axis=0) - radius - other)
    return AIM - least


@kernel
def _is_clear(space, q1, q2, q3, q4, q5):
    at = posture(space.body, q1, q2, q3, q4, q5)
    for check in range(CHECK_COUNT):
        if clearance(space.body, space.grid, at, check, space.required[check]) < space.required[check]:
            return False
    return True


def ompl_path(crane, field, case, planner, seconds, margin=AIM, simplify=True):
    """The corners (n, 5) of a path to any of several goal postures, or None. Checks go through Python."""
    try:
        problem, branches = _goal_postures(crane, field, case, margin)
    except CraneError:
        return None
    # Scaled so that a path's length is about its duration.
    weights, body = joint_weights(problem), problem.space
    w1, w2, w3, w4, w5 = weights.tolist()
    space, bounds = ob.RealVectorStateSpace(5), ob.RealVectorBounds(5)
    for joint, (low, high) in enumerate((problem.limits.position * weights).T):
        bounds.setLow(joint, low)
        bounds.setHigh(joint, high)
    space.setBounds(bounds)
    setup = og.SimpleSetup(space)
    setup.setStateValidityChecker(
        lambda s: _is_clear(body, s[0] / w1, s[1] / w2, s[2] / w3, s[3] / w4, s[4] / w5)
    )
    information = setup.getSpaceInformation()
    # A check every 0.02 s of full-speed motion: about 0.15 m at full reach.
    information.setStateValidityCheckingResolution(0.02 / space.getMaximumExtent())

    def state(q):
        made = space.allocState()
        for joint, value in enumerate(q * weights):
            made[joint] = value
        return made

    goals = ob.GoalStates(information)
    for branch in branches:
        for end in (branch.quickest, *branch.ends[::8]):
            goals.addState(state(end))
    setup.setStartState(state(case.start))
    setup.setGoal(goals)
    setup.setPlanner(planner(information))
    setup.solve(seconds)
    if not setup.haveExactSolutionPath():
        return None
    if simplify:
        setup.simplifySolution()
    return np.array([[s[joint] for joint in range(5)] for s in setup.getSolutionPath().getStates()]) / weights


class _PumpLimit(toppra.constraint.LinearConstraint):
    def __init__(self, pump):
        super().__init__()
        self.pump, self.dof = pump, 5

    def compute_constraint_params(self, path, gridpoints):
        flow = pump_flow(self.pump, path(gridpoints), path(gridpoints, 1))
        most = (self.pump.limit / np.maximum(flow, 1e-9)) ** 2
        return (None,) * 6 + (np.column_stack([np.zeros(len(most)), most]),)


def toppra_timing(crane, corners):
    """A spline that follows `corners` closely, re-timed by toppra under the joint limits and the pump."""
    steps = np.linalg.norm(np.diff(corners, axis=0) / crane.limits.velocity[1], axis=1)
    along = np.concatenate([[0], np.cumsum(steps + 1e-9)])
    knots = np.linspace(0, along[-1], int(along[-1] / 0.25) + 4)
    waypoints = np.column_stack([np.interp(knots, along, joint) for joint in corners.T])
    limits = [
        toppra.constraint.JointVelocityConstraint(crane.limits.velocity.T),
        toppra.constraint.JointAccelerationConstraint(crane.limits.acceleration.T),
        _PumpLimit(crane.pump),
    ]
    grid = np.linspace(0, along[-1], 10 * (len(knots) - 1) + 1)
    path = toppra.SplineInterpolator(knots, waypoints)
    speeds = toppra.algorithm.TOPPRA(limits, path, gridpoints=grid).compute_parameterization(0, 0)[1]
    if speeds is None or not np.isfinite(speeds).all():
        return None
    speeds[[0, -1]] = 0
    times = np.concatenate([[0], np.cumsum(2 * np.diff(grid) / (speeds[:-1] + speeds[1:]))])
    spline = CubicSpline(knots, waypoints)
    return _at_the_limits(crane, Trajectory(times, spline(grid), spline(grid, 1) * speeds[:, None]))


def rrt_connect(crane, field, case, seed):
    corners = ompl_path(crane, field, case, og.RRTConnect, 10.0)
    return None if corners is None else toppra_timing(crane, corners)


def rrt_star(crane, field, case, seed):
    """One second of improvement: more would cost more time than it saves."""
    corners = ompl_path(crane, field, case, og.RRTstar, 1.0)
    return None if corners is None else toppra_timing(crane, corners)
