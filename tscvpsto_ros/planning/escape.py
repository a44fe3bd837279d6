"""The short, straight leg that takes a start out of the margin where the field is coarse."""

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.body import COLUMN
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.checks.final_check import find_fault
from tscvpsto_ros.planning.problem import Problem
from tscvpsto_ros.planning.publish import through_corners
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.world.collision import clear_postures

# In metres. Between two obstacles, coarser voxels understate a clearance by so much that a part can
# come centimetres closer while the field says that it moves away.
_FINE_VOXEL = 0.16
_LONGEST_STEP = 0.4
# Beyond the margin, since such a field's bound also wavers by centimetres.
_SPARE = 0.04
_DRAWS = 3000
_TRIES = 8


def escape_leg(problem: Problem, rng: np.random.Generator) -> Trajectory | None:
    """The shortest step found to a posture outside the margin; None if none is needed, or found.

    A point that moves s metres in a straight line comes at most about s² / (8 d) nearer to any obstacle
    than the distance d of its ends. That holds whatever the field says in between.
    """
    space, start = problem.space, problem.start
    if space.grid.voxel_size <= _FINE_VOXEL or (problem.room >= space.required)[:COLUMN].all():
        return None

    def tip_travel(postures: Floats) -> Floats:
        tips = tip_pose(problem.crane.geometry, np.vstack([start, postures]))[:, :3]
        return np.asarray(np.linalg.norm(tips[1:] - tips[0], axis=1))

    # Metres for each rad or m; the rotator moves only the log's ends.
    levers = np.maximum(tip_travel(start + 1e-3 * np.eye(5)) / 1e-3, 1.0)
    steps = rng.normal(size=(_DRAWS, 5)) * rng.uniform(0.0, _LONGEST_STEP, (_DRAWS, 1)) / levers
    ends = (start + steps).clip(*problem.limits.position)
    ends = ends[clear_postures(space, ends, _SPARE)]
    # The joints count a little too, as they can move the links while the tip stays.
    travel = tip_travel(ends) + 0.2 * np.abs(ends - start) @ levers
    for end in ends[np.argsort(travel)[:_TRIES]]:
        leg = through_corners(problem, np.array([start, end]))
        if find_fault(problem, leg) is None:
            return leg
    return None
