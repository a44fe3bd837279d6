"""The speed scale, the jog and zones that appear, on the simulated crane."""

import dataclasses
import math

import numpy as np
import pytest
from closed_loop_rig import (
    END,
    LOG,
    START,
    assert_ends,
    assert_within_limits,
    at_speed,
    idle,
    ready,
    straight,
)
from exact import Inspector
from faulty import stray, tips
from site_day import hold, jogged_line, random_jog, zones_of

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, scene_field
from tscvpsto_ros.control.supervision.phases import Phase
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.model import Capacity
from tscvpsto_ros.planning.jog import jog_motion
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Box, Capsule, Scene

AHEAD, UP = np.array([0.0, 0.8, 1.8, 1.0, 0.0]), [0, 0, 0.3, 0]


def tip(crane, loop):
    return tips(crane, [loop.machine.positions[:5]])[0]


def site_of(crane, field=None, log=None):
    tracker = Tracker(crane)
    tracker.set_field(field or empty_field())
    tracker.set_log(log)
    return tracker._steering.jog_site(crane.limits.position)


def test_a_move_slows_pauses_on_its_path_for_longer_than_a_stall_and_then_arrives(crane):
    loop, motion = at_speed(crane, 2.0), straight(crane)
    loop.tracker.set_scale(0.3)
    idle(loop, 4.0)
    assert np.abs(loop.record.velocities[-20:]).mean(axis=0)[0] < 0.33 * np.abs(
        motion.sample(motion.duration / 2)[1][0]
    )
    loop.tracker.set_scale(0.0)
    idle(loop, 8.0)
    assert loop.tracker.phase is Phase.PAUSED and loop.machine.valves_neutral
    assert loop.machine.sway < math.radians(2.5) and stray(crane, motion, loop.record.positions[-1:]) < 0.12
    loop.tracker.set_scale(1.0)
    run = assert_ends(loop, ErrorCode.OK, "", 12.0)
    assert run.settling_time(crane, END) < math.inf
    assert_within_limits(crane, run)


def test_at_a_scale_of_zero_nothing_starts_and_a_cancel_still_ends_the_move(crane):
    loop = ready(crane)
    loop.tracker.set_scale(0.0)
    loop.tracker.follow("move", straight(crane))
    idle(loop, 0.5)
    loop.tracker.brake()
    hold(loop, UP, 0.5)
    assert loop.done["move"].code is ErrorCode.CANCELED and not np.any(loop.record.commands)


def test_a_zone_that_appears_stops_a_descent_that_would_be_free_to_touch(crane):
    loop, foot = ready(crane, AHEAD, None), tips(crane, [AHEAD])[0] - [0, 0, 2.0]
    plan = Planner(crane).plan(AHEAD, [*foot, 0.0], empty_field(), approach=2.0)
    loop.tracker.follow("move", plan.trajectory, approach_start=plan.approach_start)
    idle(loop, 0.5)
    shapes = Scene(boxes=(Box(foot - [0, 0, 2.0], np.array([1.0, 1.0, 0.8]), name="pit"),))
    loop.tracker.set_field(empty_field().keeping_out(zones_of(shapes)))
    run = assert_ends(loop, ErrorCode.PATH_BLOCKED, "the keep-out zone 'pit'", 12.0)
    gaps = Inspector(crane, shapes).clearances(np.array(run.positions), None, 0.1, np.array(run.swing))
    assert gaps["grapple", "scene"] > 0


def test_a_jog_holds_a_line_and_brakes_when_its_commands_stop(crane):
    loop = ready(crane, AHEAD)
    line = jogged_line(loop, np.array([0.36, 0.8, 0.48]), 0.6)
    assert 3.0 < line.way < 3.7 and line.off < 0.1
    assert loop.done["jog"].code is ErrorCode.CANCELED and loop.machine.valves_neutral
    assert_within_limits(crane, loop.record)


def test_random_jogs_touch_nothing(crane, truck):
    loop = ready(crane, np.array([2.2, 0.6, 1.6, 1.0, 0.0]), scene=truck)
    run = random_jog(np.random.default_rng(2), loop, 7.0)
    assert np.ptp(tips(crane, run.positions), axis=0).max() > 1.0 and max(run.sway) < math.radians(20)
    assert_within_limits(crane, run)


def test_the_stick_takes_over_from_a_move_and_a_stop_outlasts_the_stick(crane):
    loop = at_speed(crane, 0.5)
    hold(loop, UP, 5.0)
    assert loop.done["move"].code is ErrorCode.PREEMPTED and loop.tracker.phase is Phase.MOVING
    loop.tracker.brake()
    hold(loop, UP, 4.0)
    assert loop.tracker.idle
    hold(loop, np.zeros(4), 0.1)
    hold(loop, UP, 0.2)
    assert not loop.tracker.idle


def test_a_jog_that_is_taken_up_again_while_it_brakes_keeps_to_the_scale(crane):
    loop = ready(crane, AHEAD, None)
    loop.tracker.set_scale(0.2)
    for wish, seconds in (([0, 0, 1, 0], 2.0), ([0, 0, 0, 0], 0.1), ([0, 0, 1, 0], 2.0)):
        hold(loop, wish, seconds)
    heights = tips(crane, loop.record.positions)[::10, 2]
    speeds = np.diff(heights) / 0.5
    assert speeds.reshape(2, 4).mean(axis=1) == pytest.approx(0.2, abs=0.03) and speeds[4:].max() < 0.25


def test_from_inside_a_mapped_bush_it_goes_slowly_out_and_no_further_in(crane):
    loop = ready(crane, AHEAD, None)
    start = tip(crane, loop)
    bush = start + [0.95, 0, -0.9]
    loop.tracker.set_field(scene_field(Scene(capsules=(Capsule(bush, bush, 0.5),)), crane, 0.2))
    for wish in ([0.5, 0, 0, 0], [0, 0, 0, 0.5]):
        hold(loop, wish, 0.2)
        assert loop.tracker.idle and "grapple would come too near" in loop.tracker.stick.refusal.message
    hold(loop, [-1, 0, 0, 0], 0.7)
    assert 0.03 < start[0] - tip(crane, loop)[0] < 0.15
    hold(loop, [-1, 0, 0, 0], 2.8)
    assert start[0] - tip(crane, loop)[0] > 0.8 and not loop.tracker.stops


def test_past_an_end_stop_or_the_load_chart_it_only_goes_back(crane):
    def jogged(site, start, wish):
        return jog_motion(site, np.array(start), np.zeros(5), np.array(wish, dtype=float))

    past = [0.0, 0.8, 1.8, 4.55, 0.0]
    with pytest.raises(CraneError, match="telescope is at its upper limit"):
        jogged(site_of(crane), past, [0, 0, 0, 0.3, 0])
    back = jogged(site_of(crane), past, [0, 0, 0, -0.8, 0])
    assert (
        back.positions[-1, 3] < 3.0 and np.abs(back.velocities[back.positions[:, 3] > 4.45, 3]).max() < 0.16
    )
    weak, far = (
        site_of(dataclasses.replace(crane, capacity=Capacity(80e3)), log=Log(3, 0.4, 900)),
        AHEAD + [0, 0, 0, 1.5, 0],
    )
    assert weak.chart.share(far) > 1.1
    with pytest.raises(CraneError, match="too much of the lifting moment"):
        jogged(weak, far, [0.3, 0, 0, 0])
    assert weak.chart.share(jogged(weak, far, [-1, 0, 0, 0]).positions[-1]) < 1


def test_jogs_are_straight_and_stop_short_of_zones_and_end_stops(crane):
    shapes = Scene(boxes=(Box(np.array([0.0, 0, 17]), np.array([30.0, 30, 10])),))
    site, rng = site_of(crane, empty_field().keeping_out(zones_of(shapes)), LOG), np.random.default_rng(0)
    refusals, start = set(), START
    for _ in range(40):
        wish = np.append(way := rng.normal(size=3), 0.0)
        for _ in range(3):
            try:
                motion = jog_motion(site, start, np.zeros(5), wish)
            except CraneError as error:
                refusals.add(error.code)
                break
            ways = tips(crane, motion.positions) - tips(crane, [start])
            assert np.linalg.norm(np.cross(ways, way / np.linalg.norm(way)), axis=1).max() < 0.01
            assert min(Inspector(crane, shapes).clearances(motion.positions, LOG, 0.2).values()) > 0.18
            assert (motion.positions.clip(*crane.limits.position) == motion.positions).all()
            start = motion.positions[-1]
    assert refusals >= {ErrorCode.PATH_BLOCKED, ErrorCode.GOAL_UNREACHABLE}
