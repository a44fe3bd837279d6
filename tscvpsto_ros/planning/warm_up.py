"""A made-up request that makes Numba compile or load every kernel that a real one can reach."""

import contextlib
import dataclasses
import math

import numpy as np

from tscvpsto_ros.crane.hang import PLUMB
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.model import Capacity, Crane
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.planning.checks.moments import chart_use
from tscvpsto_ros.planning.contact import vertical_leg
from tscvpsto_ros.planning.free_leg import Search
from tscvpsto_ros.planning.methods.steady import plan_steady
from tscvpsto_ros.planning.request import Request
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.search.rrt import RandomTrees
from tscvpsto_ros.planning.terminal import find_branches
from tscvpsto_ros.world.collision import least_clearance
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.repair import warm_up_repair


def _made_up(crane: Crane) -> Request:
    lower, upper = crane.limits.position
    # Without a body, and with a capacity that nothing reaches, any crane can make this move.
    body = crane.body._replace(radii=(0.0,) * len(crane.body.radii))
    ghost, start = (
        dataclasses.replace(crane, body=body, capacity=Capacity(1e30), stability=None),
        (lower + upper) / 2,
    )
    goal = tip_pose(crane.geometry, start + 0.02 * (upper - lower))
    return Request(ghost, empty_field(), None, PLUMB, 0.1, start, goal, 0.0, 0.0, 1, 0)


def warm_up_steady(crane: Crane) -> None:
    """What `steady` needs beyond its searches."""
    with contextlib.suppress(CraneError):
        plan_steady(_made_up(crane), 1.0, Budget(math.inf, None))


def warm_up_search(crane: Crane, search: Search) -> None:
    request = _made_up(crane)
    problem = request.problem(request.start, False)
    branches = find_branches(problem, request.goal)
    rng, budget = np.random.default_rng(0), Budget(math.inf, None)
    found = search(problem, branches, 1, rng, budget)
    least_clearance(problem.space, found.positions)
    chart_use(problem.chart, found)
    problem.sides(0, request.start)
    with contextlib.suppress(CraneError):
        vertical_leg(problem, 0.01)
    trees = RandomTrees(problem, branches[0], rng)
    # The second batch draws its samples in another way.
    for _ in range(2):
        trees.grow(8, budget)
    warm_up_repair()
