"""RRT-Connect (Kuffner and LaValle, 2000) with shortcuts: a seed for the optimiser, and its last resort."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.compiled import kernel, leaf_kernel
from tscvpsto_ros.crane.kinematics import ROTATOR, SLEW
from tscvpsto_ros.planning.chart import AT_GOAL, Chart
from tscvpsto_ros.planning.problem import WAVER, Problem
from tscvpsto_ros.planning.search.effort import Budget
from tscvpsto_ros.planning.search.moments import held_way
from tscvpsto_ros.planning.terminal import Branch
from tscvpsto_ros.world.collision import Space, clear_postures, first_breach

MAX_NODES = 20_000
# Samples between two looks at the deadline.
_CHUNK = 40
_SPARE = 0.7 * WAVER
_SPAN = np.array([0.0, 1.0])


class _Trees(NamedTuple):
    """Tree 0 grows from the start, and tree 1 from the goal's postures."""

    nodes: Floats  # (2, MAX_NODES, 5)
    parents: NDArray[np.intp]  # (2, MAX_NODES), -1 at a root
    sizes: NDArray[np.intp]  # (2,)
    weights: Floats  # (5,) seconds for each rad or m
    chart: Chart
    edge: Floats  # (1, 4, 5) working memory
    folded: Floats  # (5,) likewise


def joint_weights(problem: Problem) -> Floats:
    """Seconds for each rad or m of each joint at full speed, shape (5,): the metric of joint space."""
    return np.asarray(2 / np.diff(problem.limits.velocity, axis=0)[0])


class RandomTrees:
    """A search for any clear path of straight joint moves from the start to a branch."""

    def __init__(self, problem: Problem, branch: Branch, rng: np.random.Generator) -> None:
        self.branch, self._problem, self._rng = branch, problem, rng
        # Any end will do, but quick ones make better seeds.
        roots = np.concatenate([[branch.quickest], branch.ends[rng.integers(len(branch.ends), size=3)]])
        nodes, parents = np.empty((2, MAX_NODES, 5)), np.empty((2, MAX_NODES), dtype=np.intp)
        nodes[0, 0], nodes[1, : len(roots)], parents[:, : len(roots)] = problem.start, roots, -1
        sizes = np.array([1, len(roots)], dtype=np.intp)
        self._trees = _Trees(
            nodes, parents, sizes, joint_weights(problem), problem.chart, np.zeros((1, 4, 5)), np.zeros(5)
        )
        self._draws = 0

    def grow(self, draws: int, budget: Budget) -> Floats | None:
        """Try `draws` more samples. Returns the shortened path's corners (n, 5) once the trees meet."""
        problem, rng = self._problem, self._rng
        low, high = problem.limits.position.copy()
        ends = np.array([problem.start, self.branch.quickest])
        # Slew and rotator stay between their ends at first, which is where short paths are.
        for joint, beyond in ((SLEW, 0.3 + self._draws / 500), (ROTATOR, np.pi / 2 + self._draws / 500)):
            beyond = min(beyond, 2 * np.pi)
            low[joint] = max(low[joint], ends[:, joint].min() - beyond)
            high[joint] = min(high[joint], ends[:, joint].max() + beyond)
        samples = np.column_stack([rng.uniform(low, high, (draws, 5)), rng.random((draws, 2))])
        if self._draws:
            gates = self._gates(low, high, draws // 4)
            samples[rng.permutation(draws)[: len(gates)], :6] = np.column_stack([gates, np.ones(len(gates))])
        self._draws += draws
        for first in range(0, draws, _CHUNK):
            if budget.spent():
                break
            met = _grow(problem.space, self._trees, samples[first : first + _CHUNK])
            if met[0] >= 0:
                path = np.concatenate([self._lineage(0, met[0])[::-1], self._lineage(1, met[1])[1:]])
                return _shorten(problem.space, self._trees, path, rng.random((60, 3)))
        return None

    def _gates(self, low: Floats, high: Floats, count: int) -> Floats:
        """Up to `count` clear postures between `low` and `high`, spread evenly over the slew.

        That favours the slews at which few postures are clear, as beside a trunk that only a folded crane
        can pass. Such postures tend to have joints on their limits, and the log across or along the boom.
        """
        rng, space, tries = self._rng, self._problem.space, 24 * count
        beyond = 0.35 * (high - low) * [0, 1, 1, 1, 0]
        postures = rng.uniform(low - beyond, high + beyond, (tries, 5))
        postures[::2, ROTATOR] = np.round(postures[::2, ROTATOR] / (np.pi / 2)) * (np.pi / 2)
        postures = postures.clip(low, high)
        postures = postures[clear_postures(space, postures, WAVER)]
        if self._problem.chart.limit_count:
            postures = postures[self._problem.chart.share(postures) <= AT_GOAL]
        if not len(postures):
            return postures
        sectors = np.digitize(postures[:, SLEW], np.linspace(low[SLEW], high[SLEW], 41))
        rarity = 1.0 / np.bincount(sectors)[sectors] ** 2
        return np.asarray(postures[rng.choice(len(postures), count, p=rarity / rarity.sum())])

    def _lineage(self, tree: int, node: int) -> Floats:
        chain = []
        while node >= 0:
            chain.append(node)
            node = self._trees.parents[tree, node]
        return self._trees.nodes[tree, chain]


@leaf_kernel
def _clear_share(space: Space, trees: _Trees, origin: Floats, target: Floats) -> float:
    """The share of the straight move from `origin` to `target` that is clear and within the chart."""
    held = held_way(trees.chart, origin, target)
    if held < 1.0:
        return held
    for joint in range(5):
        trees.edge[0, 0, joint], trees.edge[0, 1, joint] = origin[joint], target[joint] - origin[joint]
    check, share = first_breach(space, _SPAN, trees.edge, _SPARE, _SPARE)
    return 1.0 if check < 0 else min(share, 0.999)


@leaf_kernel
def _nearest(trees: _Trees, tree: int, target: Floats) -> int:
    nearest, least = 0, np.inf
    for node in range(trees.sizes[tree]):
        gap = 0.0
        for joint in range(5):
            gap += (trees.weights[joint] * (trees.nodes[tree, node, joint] - target[joint])) ** 2
        if gap < least:
            nearest, least = node, gap
    return nearest


@leaf_kernel
def _extend(space: Space, trees: _Trees, tree: int, parent: int, target: Floats) -> float:
    """Add a node towards `target`, stopping well short of what is in the way. Returns the share, or 0."""
    origin, added = trees.nodes[tree, parent], trees.nodes[tree, trees.sizes[tree]]
    share = 1.0
    for _ in range(3):
        for joint in range(5):
            added[joint] = target[joint] - (1.0 - share) * (target[joint] - origin[joint])
        clear = _clear_share(space, trees, origin, added)
        if clear == 1.0:
            trees.parents[tree, trees.sizes[tree]] = parent
            trees.sizes[tree] += 1
            return share
        share *= 0.7 * clear
        if share < 0.01:
            break
    return 0.0


@leaf_kernel
def _reach(space: Space, trees: _Trees, tree: int, parent: int, target: Floats, slew_last: bool) -> float:
    """`_extend`, but with `slew_last` it first takes the target's posture where it stands."""
    if slew_last:
        folded = trees.folded
        for joint in range(5):
            folded[joint] = trees.nodes[tree, parent, joint] if joint == SLEW else target[joint]
        if _extend(space, trees, tree, parent, folded) < 1.0:
            return 0.0
        parent = trees.sizes[tree] - 1
    return _extend(space, trees, tree, parent, target)


@leaf_kernel
def _grow(space: Space, trees: _Trees, samples: Floats) -> tuple[int, int]:
    """The nodes at which the trees meet, or (-1, -1).

    A sample is a posture and two uniform numbers that pick the kind of step. A first number of 1 is a gate.
    """
    for row in range(len(samples)):
        if max(trees.sizes[0], trees.sizes[1]) >= MAX_NODES - 1:
            break
        # The smaller tree is the one that is hemmed in.
        tree = int(trees.sizes[1] < trees.sizes[0]) if row % 4 else row // 4 % 2
        target = samples[row]
        parent = _nearest(trees, tree, target)
        if target[5] < 0.4:
            # Narrow ways out, as between posts, open only to a few joints at a time.
            parent, still = int(target[5] / 0.4 * trees.sizes[tree]), int(target[6] * 31)
            for joint in range(5):
                if still >> joint & 1:
                    target[joint] = trees.nodes[tree, parent, joint]
        gate = target[5] == 1.0
        if _reach(space, trees, tree, parent, target, gate) > 0.0:
            added = trees.nodes[tree, trees.sizes[tree] - 1]
            if _reach(space, trees, 1 - tree, _nearest(trees, 1 - tree, added), added, gate) == 1.0:
                return trees.sizes[0] - 1, trees.sizes[1] - 1
    return -1, -1


@kernel
def _shorten(space: Space, trees: _Trees, corners: Floats, draws: Floats) -> Floats:
    """Straighten the path, all joints or one at a time, wherever it stays clear. `draws` are uniform."""
    # Four nodes to each edge give the shortcuts places to begin.
    count = 4 * (len(corners) - 1) + 1
    path, trial, lengths = np.empty((count, 5)), np.empty((count, 5)), np.zeros(count)
    for node in range(count):
        edge = min(node // 4, len(corners) - 2)
        for joint in range(5):
            back = (4 * edge + 4 - node) / 4
            path[node, joint] = corners[edge + 1, joint] - back * (
                corners[edge + 1, joint] - corners[edge, joint]
            )
    for attempt in range(len(draws)):
        one, other = int(draws[attempt, 0] * count), int(draws[attempt, 1] * count)
        first, last = (0, count - 1) if attempt < 5 else (min(one, other), max(one, other))
        only = 4 - attempt if attempt < 5 else int(draws[attempt, 2] * 8)
        for node in range(first, last):
            lengths[node + 1] = lengths[node] + 1e-9
            for joint in range(5):
                lengths[node + 1] += trees.weights[joint] * abs(path[node + 1, joint] - path[node, joint])
        clear = last - first > 1
        for node in range(first, last + 1):
            share = (lengths[node] - lengths[first]) / (lengths[last] - lengths[first])
            for joint in range(5):
                straight = path[first, joint] + share * (path[last, joint] - path[first, joint])
                trial[node, joint] = (
                    straight if only in (joint, 5, 6, 7) and node < last else path[node, joint]
                )
            clear = clear and (
                node == first or _clear_share(space, trees, trial[node - 1], trial[node]) == 1.0
            )
        if clear:
            for node in range(first + 1, last):
                for joint in range(5):
                    path[node, joint] = trial[node, joint]
    kept, node = 1, 0
    while node < count - 1:
        reach = count - 1
        while reach > node + 1 and _clear_share(space, trees, path[node], path[reach]) < 1.0:
            reach = node + 1 + (reach - node - 1) * 3 // 4
        for joint in range(5):
            trial[0, joint], trial[kept, joint] = corners[0, joint], path[reach, joint]
        kept, node = kept + 1, reach
    return trial[:kept]
