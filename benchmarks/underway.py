"""Moves that meet a new obstacle or get a new goal at speed, in lockstep and by the simulator's true state.

    python benchmarks/underway.py [--moves 100]

The crane moves on while a plan is made, for as long as that really takes. Exits with 1 if a target is missed.
"""

import argparse
import dataclasses
import functools
import math
import multiprocessing
import sys
import time

import numpy as np
from common import drawn, exact, faulty
from tqdm import tqdm

from tscvpsto_ros import CraneError, ErrorCode, Planner, load_crane, load_scene, scene_field
from tscvpsto_ros.planning.checks.recheck import is_blocked
from tscvpsto_ros.planning.underway import JOIN_NOTICE, join_time
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.scene import Capsule

LEAST_ARRIVING, MOST_TIME = 0.95, 0.75
VOXEL_SIZE, BALL_RADIUS = 0.2, 0.3
SHORTEST = 4.5  # s of a first plan
CRANE = load_crane()
TRUCK = load_scene(config_path("scenes/truck.yaml"))
FIELD = scene_field(TRUCK, CRANE, VOXEL_SIZE)
PLANNER = Planner(CRANE)


def draw_move(rng):
    while True:
        case = drawn.draw_case(rng, CRANE, FIELD, "")
        try:
            plan = PLANNER.plan(case.start, case.goal, FIELD, case.log)
        except CraneError:
            continue
        if plan.trajectory.duration > SHORTEST:
            return case, plan


def under_way(case, plan, seconds, seed):
    loop = faulty.rig(CRANE, TRUCK, FIELD, case.start, case.log, seed)
    loop.tracker.follow("first", plan.trajectory)
    for _ in range(round(seconds / loop.tracker.period)):
        loop.step()
    return loop


def meanwhile(loop, make):
    """The plan that `make` gives, or None, once the crane has gone on for as long as that took."""
    began = time.process_time()
    try:
        plan = make()
    except CraneError:
        plan = None
    for _ in range(math.ceil((time.process_time() - began) / loop.tracker.period)):
        loop.step()
    return plan


def drive_to(loop, goal, field, log, running=None):
    """As the planner node does: join `running` if that works, and else plan from rest. Says if it joined."""
    tracker = loop.tracker
    if running and (join := join_time(running, tracker._move.progress + JOIN_NOTICE)):
        joiner = PLANNER.joining(running, join)
        if plan := meanwhile(loop, lambda: joiner.plan(np.zeros(5), goal, field, log)):
            tracker.follow("last", plan.trajectory)
            if loop.finish().code == ErrorCode.OK and loop.done["last"].code == ErrorCode.OK:
                return True
    tracker.brake()
    while not tracker.idle:
        loop.step()
    if plan := meanwhile(loop, lambda: PLANNER.plan(loop.machine.positions[:5], goal, field, log)):
        tracker.follow("last", plan.trajectory)
        loop.finish()
    return False


def has_arrived(loop):
    return "last" in loop.done and loop.done["last"].code == ErrorCode.OK and not loop.machine.contacts


def new_obstacle(seed, index):
    """A ball turns up on the load's path, further on than the crane needs to brake, and with a way round."""
    rng = np.random.default_rng([seed, index, 0])
    while True:
        case, plan = draw_move(rng)
        motion, now = plan.trajectory, rng.uniform(0.1, 0.4) * plan.trajectory.duration
        braking = np.abs(motion.sample(now)[1] / CRANE.limits.acceleration[1]).max()
        met = rng.uniform(now + braking + 1.0, max(0.85 * motion.duration, now + braking + 1.0))
        ball = exact.axes(CRANE, motion.sample(met)[0])[1][0] - (0.0, 0.0, 1.0)
        scene = dataclasses.replace(TRUCK, capsules=(*TRUCK.capsules, Capsule(ball, ball, BALL_RADIUS)))
        field, inspector = scene_field(scene, CRANE, VOXEL_SIZE), exact.Inspector(CRANE, scene)
        stopping = motion.sample(np.linspace(0.0, now + braking / 2 + JOIN_NOTICE, 40))[0]
        try:
            PLANNER.plan(stopping[-1], case.goal, field, case.log)
        except CraneError:
            continue
        if min(inspector.clearances(stopping, case.log).values()) >= 0.1 and is_blocked(
            PLANNER, plan, field, case.log, now
        ):
            break
    loop = under_way(case, plan, now, index)
    loop.tracker.set_field(field)
    joined, run = drive_to(loop, case.goal, field, case.log, plan), loop.record
    gaps = inspector.clearances(np.array(run.positions), case.log, 0.1, np.array(run.swing))
    return has_arrived(loop), joined, min(gaps.values()) <= 0


def new_goal(seed, index):
    """The seconds from a new goal to its report: joined at speed, and braking first."""
    rng = np.random.default_rng([seed, index, 1])
    while True:
        case, plan = draw_move(rng)
        goal, now = (
            drawn.draw_case(rng, CRANE, FIELD, "").goal,
            rng.uniform(0.2, 0.6) * plan.trajectory.duration,
        )
        try:
            PLANNER.plan(case.start, goal, FIELD, case.log)
            break
        except CraneError:
            continue
    loops = [under_way(case, plan, now, index) for _ in range(2)]
    joined = [
        drive_to(loop, goal, FIELD, case.log, each) for loop, each in zip(loops, (plan, None), strict=True)
    ]
    return *map(has_arrived, loops), joined[0], *(loop.record.finished - now for loop in loops)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--moves", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    count = arguments.moves
    # The first move loads the kernels, which the processes then inherit.
    under_way(*draw_move(np.random.default_rng(0)), 0.2, 0)
    with multiprocessing.Pool(arguments.processes) as pool:
        obstacles, goals = (
            np.array(
                list(tqdm(pool.imap(functools.partial(run, arguments.seed), range(count)), disable=None))
            )
            for run in (new_obstacle, new_goal)
        )
    arrived, joined, touched = obstacles.sum(axis=0)
    print(
        f"{count} new obstacles: {arrived} arrived, {joined} without a stop, and {touched} touched something"
    )
    at_speed, braking = goals[goals[:, :2].all(axis=1), 3:].mean(axis=0)
    print(f"{count} new goals: {goals[:, 0].sum():.0f} arrived, {goals[:, 2].sum():.0f} joined at speed")
    print(f"  {at_speed:.2f} s to the report, {at_speed / braking:.3f} of {braking:.2f} s when braking first")
    return int(arrived < LEAST_ARRIVING * count or touched or at_speed > MOST_TIME * braking)


if __name__ == "__main__":
    sys.exit(main())
