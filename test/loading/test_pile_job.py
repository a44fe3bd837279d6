"""The whole job in lockstep, seen by LiDAR and judged by the simulator's true state."""

import dataclasses

import numpy as np
import pytest
from pile_yard import BUNK, CRANE, TRUCK, start, truth

from tscvpsto_ros import CraneError, ErrorCode, Log
from tscvpsto_ros.loading.mover import Mover
from tscvpsto_ros.loading.pile.bunch import Bunch
from tscvpsto_ros.loading.pile.job import Task
from tscvpsto_ros.loading.pile.moves import Moves
from tscvpsto_ros.loading.pile.putting_back import bring_down
from tscvpsto_ros.world.scene import Box, LooseLog

AREA = Box(np.array([-1.0, 6.0, -0.2]), np.array([3.0, 2.0, 1.0]), 0.0, "pile")
PAIR = tuple(LooseLog(Log(4.0, 0.26), (-1.0, y, -1.06), 0.0, 0.01) for y in (5.85, 6.15))


def test_two_logs_go_in_one_grasp_though_the_job_is_cancelled_in_mid_carry():
    run, task = start(dataclasses.replace(TRUCK, logs=PAIR), 0, stopwatch=None), Task(AREA, BUNK)

    def cancel():
        if run.machine.bunch and run.machine.positions[0] > 2.1:
            raise CraneError(ErrorCode.CANCELED, "canceled")

    run.run(task._replace(max_mass=50.0))
    assert (run.code, run.tally.grasps, run.machine.touched) == (ErrorCode.OK, 0, set())
    assert "max_mass" in run.message
    run.run(task, cancel)
    assert (run.code, run.tally.grasps, len(run.machine.bunch)) == (ErrorCode.CANCELED, 0, 2), run.message
    run.run(task)
    assert (run.code, run.tally.grasps, run.tally.left) == (ErrorCode.OK, 1, 0), run.message
    wood, loaded, strays, knocks = truth(run.machine, task)
    assert (loaded, strays, knocks) == (wood, 0, [])
    assert 0.5 < run.tally.mass / sum(run.machine.log_masses) < 1.6


def test_a_log_that_sticks_out_of_the_jaws_is_not_carried_back():
    run = start(dataclasses.replace(TRUCK, logs=PAIR), 0, stopwatch=None)
    mover, before = Mover(CRANE, run.rig, lambda: None), run.machine.positions[:5].copy()
    moves, slipped = Moves(mover), Bunch(-2.0, 2.0, 1.5, 0.0, 1.4, 0.0)
    with pytest.raises(CraneError, match=r"sticks out 1\.5 m"):
        bring_down(mover, moves, moves.pose + np.array([3.0, 0.0, -1.0, 0.0]), slipped)
    assert run.machine.positions[:5] == pytest.approx(before)
