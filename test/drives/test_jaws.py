"""The grapple's interlocks, with tracker, bank and simulated crane in lockstep."""

import numpy as np
import pytest
from closed_loop_rig import START, at_speed, ready, straight

from tscvpsto_ros import CraneError, ErrorCode
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.planning.checks.limits import stretched
from tscvpsto_ros.sim.sensors import SensorFault


@pytest.mark.parametrize("told", [True, False])
def test_a_log_is_not_let_go_during_a_move_whether_or_not_it_was_published(crane, told):
    loop = ready(crane)
    if told:
        loop.bank.jaws.may_hold = True
    else:
        loop.bank.move_grapple(loop.now, close=True)
    loop.tracker.follow("move", straight(crane, START, START + [0.5, 0, 0, 0, 0]))
    while not loop.tracker.idle:
        loop.step()
        if not loop.tracker.idle:
            with pytest.raises(CraneError, match="may hold a log"):
                loop.bank.move_grapple(loop.now, close=False)
    assert loop.record.code == ErrorCode.OK and loop.machine.held is not None
    loop.bank.move_grapple(loop.now, close=False)
    loop.wait(3.0)
    assert loop.machine.held is None and loop.bank.jaws.state == JawState.OPEN


def test_empty_jaws_may_open_on_the_way(crane):
    loop = at_speed(crane, 1.0, log=None)
    loop.bank.move_grapple(loop.now, close=False)
    assert loop.finish().code == ErrorCode.OK and loop.bank.jaws.state == JawState.OPEN


def test_a_crane_that_springs_up_as_it_drops_its_log_has_no_fault(crane):
    loop = ready(crane)
    loop.bank.move_grapple(loop.now, close=False)
    loop.tracker.set_log(None)
    for _ in range(80):
        loop.step()
    heights = tip_pose(crane.geometry, np.array(loop.record.positions))[:, 2]
    assert loop.machine.held is None and np.ptp(heights) > 0.03
    assert loop.bank.enabled and not loop.tracker.monitor.fault, loop.bank.reason


def test_a_move_waits_for_jaws_that_began_at_rest(crane):
    loop = ready(crane, log=None)
    loop.bank.move_grapple(loop.now, close=True)
    loop.tracker.follow("move", straight(crane, START, START + 0.1))
    while loop.bank.jaws.moving:
        assert not np.any(loop.record.commands)
        loop.step()
    assert loop.machine.opening == 0 and loop.finish().code == ErrorCode.OK


@pytest.mark.parametrize(
    "stop",
    [
        lambda loop: loop.tracker.brake(),
        lambda loop: loop.bank.stop(),
        lambda loop: loop.tracker.set_field(None),
        lambda loop: loop.machine.sensors.faults.append(SensorFault("stick", 0, 0.0, 0.0)),
    ],
    ids=["cancel", "valves", "map", "sensor"],
)
def test_every_stop_stops_the_jaws(crane, stop):
    # Slowly enough for the jaws to get oil.
    loop = ready(crane, log=None)
    loop.tracker.follow("move", stretched(straight(crane), 2.0))
    for _ in range(50):
        loop.step()
    loop.bank.move_grapple(loop.now, close=True)
    for _ in range(4):
        loop.step()
    stop(loop)
    loop.finish()
    assert loop.bank.jaws.state == JawState.HALTED and 0.3 < loop.machine.opening < 1.0


def test_a_cancel_at_rest_stops_the_jaws_too(crane):
    loop = ready(crane, log=None)
    loop.bank.move_grapple(loop.now, close=True)
    loop.wait(0.4)
    loop.tracker.brake()
    loop.finish()
    assert loop.bank.jaws.state == JawState.HALTED and 0.3 < loop.machine.opening < 1.0


def test_closed_jaws_that_are_stopped_in_a_second_squeeze_are_still_closed(crane):
    loop = ready(crane, log=None)
    for seconds in (2.5, 0.4):
        loop.bank.move_grapple(loop.now, close=True)
        loop.wait(seconds)
    loop.tracker.brake()
    loop.finish()
    assert loop.bank.jaws.state == JawState.CLOSED and loop.bank.jaws.halted_by and loop.machine.opening < 0.1
