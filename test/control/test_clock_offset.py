"""A joint driver whose clock is not quite the tracker's."""

import math

import pytest
from closed_loop_rig import END, LOG, START, straight

from tscvpsto_ros import ErrorCode
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene


class Offset(Lockstep):
    """Samples come at once, with stamps that are `behind` by so many seconds."""

    def __init__(self, crane, behind, seed):
        self._behind, tracker = behind, Tracker(crane, solve_budget=math.inf)
        tracker.set_field(empty_field())
        tracker.set_log(LOG)
        super().__init__(SimulatedCrane(crane, Scene(), START, LOG, seed=seed), ValveBank(crane), tracker)

    def _sense(self):
        for stamp, readings in self.machine.measure():
            self.tracker.measure(stamp - self._behind, readings, self._behind)
            self.bank.measure(self.now, readings, self._behind)


def run_with(crane, behind, seed=0):
    loop = Offset(crane, behind, seed)
    loop.tracker.follow("move", straight(crane))
    return loop.finish()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("behind", [0.1, -0.1])
def test_a_move_arrives_about_as_soon_as_with_one_clock(crane, behind, seed):
    run = run_with(crane, behind, seed)
    assert run.code == ErrorCode.OK, run.message
    assert run.settling_time(crane, END) <= run.finished < run_with(crane, 0.0, seed).finished + 3.0


def test_a_larger_offset_is_named_and_nothing_moves(crane):
    run = run_with(crane, 0.28)
    assert run.code == ErrorCode.NO_JOINT_STATES and "delay of 0.28 s" in run.message
    assert not any(command.any() for command in run.commands)
