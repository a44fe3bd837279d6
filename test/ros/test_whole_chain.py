"""Planner, tracker, bridge and simulator as four processes, with a log in the grapple."""

import contextlib
import math
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from chain import COMMAND, CRANE, FEEDBACK, Chain, Relay
from harness import START_TIMEOUT, despite_stalls, goal_message, ros_session
from inputs import map_message

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import TrackerStatus
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.runtime.node import OK

CODE = PlanToPose.Result


@pytest.fixture(scope="module")
def shared_chain(tmp_path_factory):
    with contextlib.closing(Relay()) as relay, ros_session(tmp_path_factory.mktemp("chain")) as ros:
        yield Chain(ros, relay, log=(3.0, 0.3), command_timeout=0.3)
        assert 3 not in relay.states_seen, "a valve was told to float"
        assert [ros.value("crane_sim", key) for key in ("contacts", "end stop hits")] == ["0", "0"]


@pytest.fixture
def chain(shared_chain):
    shared_chain.reset()
    return shared_chain


def sway(chain):
    """The largest over the last second, in degrees."""
    joints = np.array([state.position for state in list(chain.states)[-100:]])
    return math.degrees(np.hypot(joints[:, [1, 2, 5]].sum(axis=1) - math.pi / 2, joints[:, 6]).max())


def assert_aborted(chain, handle, codes, words=""):
    outcome = chain.ros.outcome(handle)
    assert outcome.status == GoalStatus.STATUS_ABORTED
    assert outcome.result.error_code in codes and words in outcome.result.error_msg, outcome.result.error_msg
    chain.ros.wait_for(lambda: chain.ros.value("crane_sim", "valves") == "neutral")


def assert_stays_put(chain, opened_at=None):
    chain.ros.wait_for(lambda: chain.relay.neutral and chain.tracker.state == TrackerStatus.IDLE)
    opened_at = opened_at or chain.relay.opened_at
    chain.enable()
    chain.pass_time(0.7)
    if chain.relay.opened_at != opened_at:
        # Not an assertion, since no stall excuses this.
        pytest.fail("a valve opened without a new goal")


@despite_stalls
def test_a_goal_ends_on_arrival_despite_previews_and_bad_goals(chain):
    ros, feedback, goal = chain.ros, [], chain.slewed(0.6)
    handle = chain.start_move(0.6, 0.02, lambda message: feedback.append(message.feedback))
    assert ros.result(goal_message(5, 0, 3, 0, plan_only=True)).error_code == CODE.OK
    assert ros.result(goal_message(math.nan, 0, 3, 0)).error_code == CODE.INVALID_GOAL
    outcome = ros.outcome(handle)
    assert (outcome.status, outcome.result.error_code) == (GoalStatus.STATUS_SUCCEEDED, 0), (
        outcome.result.error_msg
    )
    chain.pass_time(1.0)
    assert np.linalg.norm((chain.tip - goal)[:3]) < 0.06 and sway(chain) < 2.5
    assert {"moving", "settling"} <= {each.phase for each in feedback} <= {"planning", "moving", "settling"}
    assert feedback[-1].progress > 0.9
    ros.wait_for(lambda: [status.level for status in ros.diagnostics.values()] == [OK] * 4)


@despite_stalls
def test_a_cancel_at_speed_brakes_within_the_limits_and_stills_the_log(chain):
    handle = chain.start_move(2.5, 0.6)
    chain.ros.cancel(handle)
    outcome = chain.ros.outcome(handle)
    assert (outcome.status, outcome.result.error_code) == (GoalStatus.STATUS_CANCELED, CODE.CANCELED)
    commands = list(chain.commands)
    # After a late step, the command catches up by as much as two periods.
    spans = np.maximum(np.diff([seconds(command.header.stamp) for command in commands]), 0.1)
    changes = np.abs(np.diff([command.velocity for command in commands], axis=0))
    assert (changes <= 1.01 * spans[:, None] * CRANE.limits.acceleration[1]).all()
    chain.pass_time(1.0)
    assert chain.relay.neutral and chain.valves.enabled and sway(chain) < 2.5


@despite_stalls
def test_a_new_goal_is_joined_at_speed(chain):
    goal = chain.slewed(0.3)
    first = chain.start_move(2.0, 0.35)
    second = chain.ros.send_goal(goal_message(*goal))
    assert chain.ros.outcome(first).result.error_code == CODE.PREEMPTED
    result = chain.ros.outcome(second).result
    assert result.error_code == CODE.OK, result.error_msg
    assert np.linalg.norm((chain.tip - goal)[:3]) < 0.06


@despite_stalls
@pytest.mark.parametrize("is_approved", [False, True])
def test_a_new_obstacle_is_driven_round_unless_the_path_was_approved(chain, is_approved):
    goal, ball = chain.slewed(2.0), chain.slewed(1.3)[:3] - (0, 0, 1.2)
    if is_approved:
        assert chain.ros.result(goal_message(*goal, plan_only=True)).error_code == CODE.OK
    chain.commands.clear()
    handle = chain.ros.send_goal(goal_message(*goal))
    chain.ros.wait_for(lambda: chain.commands and any(chain.commands[-1].velocity))
    chain.maps.publish(map_message([(*ball, 0.6)]))
    try:
        result = chain.ros.outcome(handle).result
    finally:
        chain.maps.publish(map_message())
    assert result.error_code == (CODE.PATH_BLOCKED if is_approved else CODE.OK), result.error_msg
    tips = tip_pose(CRANE.geometry, np.array([state.position[:5] for state in list(chain.states)[-700:]]))
    assert np.linalg.norm(tips[:, :3] - (0, 0, 1.2) - ball, axis=1).min() > 0.6 + 0.5


@despite_stalls
def test_an_obstacle_that_appears_is_not_touched(chain):
    handle = chain.start_move(2.0, 0.02)
    # Where the grapple is bound to end, so there is no way past.
    ball = chain.slewed(2.0)[:3] - (0, 0, 1.0)
    chain.maps.publish(map_message([(*ball, 0.8)]))
    try:
        assert_aborted(chain, handle, [CODE.PATH_BLOCKED])
    finally:
        chain.maps.publish(map_message())
    tips = tip_pose(CRANE.geometry, np.array([state.position[:5] for state in list(chain.states)[-500:]]))
    assert np.linalg.norm(tips[:, :3] - (0, 0, 1.0) - ball, axis=1).min() > 0.8 + 0.5


@despite_stalls
def test_a_planner_that_is_shut_down_brakes_the_crane(chain):
    chain.start_move(2.0)
    chain.nodes["planner"].terminate()
    assert chain.nodes["planner"].wait(30) == 0
    chain.ros.wait_for(lambda: chain.tracker.state == TrackerStatus.IDLE)
    assert chain.tracker.error_code == CODE.CANCELED
    chain.restart("planner")


@despite_stalls
def test_a_blocked_joint_aborts(chain):
    def jam_the_slew(pgn, data):
        """Its valve goes on reporting the flow that it was asked for."""
        asked = chain.relay.commands[0]
        if pgn == FEEDBACK:
            share = round(asked[0] * 0.4) * (1 if asked[2] & 15 == 1 else -1)
            return bytes([125 + share, 125 - share, asked[2]]) + data[3:]
        return bytes([0, 255, 0x30]) + data[3:] if pgn == COMMAND else data

    chain.relay.tamper = jam_the_slew
    assert_aborted(chain, chain.start_move(speed=0.02), [CODE.TRACKING_FAILED], "slew")


@despite_stalls
def test_a_valve_fault_aborts_with_the_cause_and_refuses_further_goals(chain):
    handle = chain.start_move()
    chain.relay.tamper = lambda pgn, data: data[:3] + b"\xdf" + data[4:] if pgn == FEEDBACK + 2 else data
    assert_aborted(chain, handle, [CODE.VALVES_DISABLED], "arm valve reports a fault")
    chain.relay.tamper = None
    chain.pass_time(1.0)
    handle = chain.ros.send_goal(goal_message(*chain.slewed(0.5)))
    assert_aborted(chain, handle, [CODE.VALVES_DISABLED], "arm valve")


@despite_stalls
def test_a_killed_bridge_leaves_the_valves_to_time_out(chain):
    handle = chain.start_move()
    chain.nodes["valve_bridge"].kill()
    assert_aborted(chain, handle, [CODE.VALVES_DISABLED], "bridge has been silent")
    chain.restart("valve_bridge")
    chain.ros.wait_for(lambda: not chain.valves.enabled)
    assert_stays_put(chain)


@contextlib.contextmanager
def troubled_tracker(chain, trouble):
    """In place of the chain's tracker, one whose solver runs the statement `trouble` at speed."""
    chain.nodes["tracker"].kill()
    sabotage = (
        "import signal, time\n"
        "from tscvpsto_ros.control.mpc import controller as mpc\n"
        "from tscvpsto_ros.qp import solver as qp\n"
        "from tscvpsto_ros.nodes import tracker\n"
        "solve = mpc.Mpc.solve\n"
        "def solve_until_fast(self, state, *rest):\n"
        "    if abs(state.velocities[0]) > 0.15:\n"
        f"        {trouble}\n"
        "    return solve(self, state, *rest)\n"
        "mpc.Mpc.solve = solve_until_fast\n"
        "tracker.main()"
    )
    chain.pass_time(0.2)
    del chain.ros.diagnostics["tracker"]
    with subprocess.Popen([sys.executable, "-c", sabotage], stderr=subprocess.DEVNULL) as process:
        try:
            chain.ros.wait_for(lambda: "tracker" in chain.ros.diagnostics, timeout=START_TIMEOUT)
            chain.ros.wait_for(lambda: chain.tracker.received == 0)
            chain.ros.wait_for_inputs()
            assert_stays_put(chain)
            yield process
        finally:
            process.terminate()
            process.send_signal(signal.SIGCONT)


@despite_stalls
def test_a_tracker_frozen_within_a_step_moves_nothing_when_it_thaws(chain):
    with troubled_tracker(chain, "signal.raise_signal(signal.SIGSTOP)") as tracker:
        assert_aborted(chain, chain.start_move(speed=0.02), [CODE.TRACKER_LOST])
        assert not chain.valves.enabled and "watchdog" in chain.valves.reason
        chain.enable()
        opened_at, thawed_at = chain.relay.opened_at, time.time()
        tracker.send_signal(signal.SIGCONT)
        assert_stays_put(chain, opened_at)
    # The command that the freeze held up must not pass for a new one.
    assert max(seconds(each.header.stamp) for each in list(chain.commands) if any(each.velocity)) < thawed_at


@pytest.mark.parametrize(
    ("trouble", "words"),
    [("raise qp.SolverError('no solution')", "no solution"), ("time.sleep(0.06)", "took longer")],
    ids=["fails", "overruns"],
)
@despite_stalls
def test_a_killed_tracker_and_then_one_whose_solver(chain, trouble, words):
    handle = chain.start_move()
    chain.nodes["tracker"].kill()
    assert_aborted(chain, handle, [CODE.TRACKER_LOST])
    with troubled_tracker(chain, trouble):
        assert_aborted(chain, chain.start_move(speed=0.02), [CODE.SOLVER_FAILED], words)
