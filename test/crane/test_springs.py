"""The plain sums of `springs` against the full model, which MuJoCo checks in turn."""

import math

import numpy as np
import pytest

from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.springs import folded_and_stretched, inertias, sags
from tscvpsto_ros.model.rigid_body import joint_forces, model_of
from tscvpsto_ros.model.state import SIZE


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_inertia_and_sag_are_those_of_the_seven_joints(crane, share):
    posture = np.array([1 - share, share]) @ folded_and_stretched(crane)
    x, forces = np.zeros(SIZE), np.zeros((8, 7))
    x[:5] = posture
    for accelerations, row in zip(np.eye(8, 7), forces, strict=True):
        joint_forces(model_of(crane, None), x, accelerations, row)
    weights, mass = forces[7, :5], forces[:7] - forces[7]
    swinging = mass[:5, :5] - mass[:5, 5:] @ np.linalg.solve(mass[5:, 5:], mass[5:, :5])
    assert inertias(crane, posture) == pytest.approx(swinging.diagonal(), rel=0.06)
    slightly = tip_pose(crane.geometry, posture - 1e-4 * weights / crane.dynamics.stiffness)
    sunk = 1e4 * (tip_pose(crane.geometry, posture) - slightly)[2]
    assert math.isclose(sags(crane, posture).sum(), sunk, rel_tol=1e-3)
