"""Jaws are not opened into a keep-out zone."""

import numpy as np
import pytest
from closed_loop_rig import START
from loading_yard import CRANE

from tscvpsto_ros import CraneError
from tscvpsto_ros.crane.body import LOG
from tscvpsto_ros.crane.hang import PLUMB
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.loading.open_jaws import check_opening
from tscvpsto_ros.planning.problem import problem_at
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.zones import box_zone


def wall_beside_the_jaws(gap):
    x, y, z, yaw = tip_pose(CRANE.geometry, START)
    center = np.array([x - (gap + 0.1) * np.sin(yaw), y + (gap + 0.1) * np.cos(yaw), z - 1.5])
    return empty_field().keeping_out([box_zone("fence", center, np.array([1.0, 0.1, 0.6]), yaw)])


def test_a_zone_that_only_open_jaws_would_reach_keeps_them_shut():
    near = wall_beside_the_jaws(0.7)
    assert problem_at(CRANE, near, None, 0.0, START, False, PLUMB).room[LOG] > 0
    with pytest.raises(CraneError, match="would open into the keep-out zone 'fence'"):
        check_opening(CRANE, near, START, PLUMB)
    check_opening(CRANE, wall_beside_the_jaws(1.3), START, PLUMB)
