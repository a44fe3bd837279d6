"""Keep-out zones, tipping, the speed scale, the jog and the replay, in random trials on the identified crane.

    python benchmarks/on_site.py zones|tipping|scale|jog|line|replay [--runs N] [--seed 0]

Exits with 1 if a trial fails.
"""

import argparse
import collections
import dataclasses
import functools
import math
import multiprocessing
import sys

import numpy as np
import sensor_faults
from common import drawn, faulty, site_day

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, load_crane, load_scene, scene_field
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.planning.chart import AT_GOAL, chart_of
from tscvpsto_ros.planning.checks.moments import capacity_use
from tscvpsto_ros.recording.journal import gist
from tscvpsto_ros.recording.replay import replay
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.builds import BUILDS
from tscvpsto_ros.sim.sensors import KINDS
from tscvpsto_ros.world.scene import Scene

CRANE = load_crane()


@functools.cache
def truck():
    scene = load_scene(config_path("scenes/truck.yaml"))
    return scene, scene_field(scene, CRANE)


def harm(record):
    return record.contacts + record.self_contacts + record.end_stop_hits


def zones(rng, rig, seed, index):
    crane, _, field = sensor_faults.yard(seed, index // 50)
    found, has_contact = site_day.zone_request(rng, Planner(crane), field)
    if isinstance(found, CraneError):
        return True, f"refused{', naming a zone' * ('keep-out' in found.message)}: {found.code.name}", {}
    return found > 0, f"planned{' with a lift or descent' * has_contact}", {"clearance (m)": found}


def tipping(rng, rig, seed, index):
    """Only moves whose plan for a vehicle that cannot tip would take over 90 % of an edge's limit."""
    while True:
        crane, log, down = site_day.draw_tipping(rng, CRANE)
        scene = Scene(site_day.GROUND, gravity=down)
        field, chart = scene_field(scene, crane, 0.3), chart_of(crane, log, Hang(down))
        postures = np.array([drawn.draw_posture(rng, crane, field, log, 0.4) for _ in range(30)])
        held = postures[np.argsort(-chart.share(postures))]
        if len(held := held[chart.share(held) < AT_GOAL]) < 6:
            continue
        start, goal = held[rng.integers(6)], drawn.pose_of(crane, held[rng.integers(6)])
        try:
            heedless = Planner(CRANE).plan(start, goal, field, log).trajectory
        except CraneError:
            continue
        if (
            max(
                share
                for kind, share in capacity_use(crane, heedless, log, Hang(down)).peaks.items()
                if kind > 1
            )
            > 0.9
        ):
            break
    times = np.arange(0, heedless.duration + 1, 0.02)
    would_tip = site_day.highest_lift(crane, log, down, times, heedless.sample(times)[0]) > site_day.LIFTED
    kind = f", where a heedless plan {'tips' if would_tip else 'does not tip'}"
    try:
        plan = Planner(crane).plan(start, goal, field, log)
    except CraneError as error:
        return True, f"refused: {error.code.name}{kind}", {}
    loop = rig(crane, scene, field, start, log)
    loop.tracker.set_gravity(down)
    loop.tracker.follow("move", plan.trajectory)
    if index % 3 == 2:
        loop.finish(until=rng.uniform(0.2, 0.9) * plan.trajectory.duration)
        loop.tracker.brake()
    record = loop.finish()
    lift = site_day.highest_lift(crane, log, down, np.array(record.time), np.array(record.positions))
    return (
        lift < site_day.LIFTED,
        f"{record.code.name} {record.message[:60]}{kind}",
        {"lift (mm)": 1e3 * lift},
    )


def scale(rng, rig, seed, index):
    scene, field = truck()
    while True:
        case = drawn.draw_case(rng, CRANE, field, "")
        try:
            plan = Planner(CRANE).plan(
                case.start, case.goal, field, case.log, approach=0.5 * (index % 4 == 0)
            )
            break
        except CraneError:
            continue
    loop = rig(CRANE, scene, field, case.start, case.log)
    crept, record = site_day.scaled_run(rng, loop, plan), loop.record
    figures = {"sway (°)": math.degrees(max(record.sway)), "motion in a pause (m)": crept}
    figures["stray (m)"] = faulty.stray(CRANE, plan.trajectory, record.positions)
    is_there = record.settling_time(CRANE, plan.trajectory.positions[-1]) < math.inf
    words = f"{record.code.name} {record.message}" + ", but not settled" * (not is_there)
    words += ", with a contact or an end stop" * bool(harm(record))
    return record.code == ErrorCode.OK and not harm(record), words, figures


def jog(rng, rig, seed, index):
    scene, field = truck()
    log = Log(rng.uniform(2.5, 5.0), rng.uniform(0.2, 0.4)) if index % 2 else None
    start = drawn.draw_posture(rng, CRANE, field, log, 0.15, 1.0)
    loop = rig(CRANE, scene, field, start, log)
    record, faults = site_day.random_jog(rng, loop), loop.tracker.stops
    tips, sway = faulty.tips(CRANE, record.positions), math.degrees(max(record.sway))
    figures = {"sway (°)": sway, "way (m)": np.linalg.norm(np.diff(tips[::4], axis=0), axis=1).sum()}
    words = f"stopped: {loop.tracker.monitor.fault or record.message}" if faults else "no fault"
    words += f", touched {loop.machine.touched}, {record.end_stop_hits} end stops" * bool(harm(record))
    return not harm(record) and sway < 20, words, figures


def line(rng, rig, seed, index):
    """A line that the jog refuses, as it leaves the reach or meets the crane, is drawn again."""
    scene, field = Scene(), scene_field(Scene(), CRANE)
    log, reached = Log(4.0, 0.3) if index % 2 else None, 0.0
    while reached < 3.0:
        start, direction = drawn.draw_posture(rng, CRANE, field, log, 0.5), rng.normal(size=3)
        loop, speed = rig(CRANE, scene, field, start, log), rng.choice([0.2, 0.5, 1.0])
        reached, off = site_day.jogged_line(loop, direction / np.linalg.norm(direction), speed)
        if loop.tracker.stops or (reached < 3.0 and not loop.tracker.stick.refusal):
            return False, f"stopped: {loop.record.message}", {}
    return off < 0.1 and not harm(loop.record), f"at {speed} m/s", {"off the line (m)": off}


def replayed(rng, rig, seed, index):
    """Drawn as in the sensor campaign, until a fault is found. The replay starts amid an earlier move."""
    crane, scene, field = sensor_faults.yard(seed, index // sensor_faults.MOVES_IN_A_YARD)
    kinds = [kind for kind in KINDS if kind not in sensor_faults.HARMLESS]
    while True:
        motion, log = sensor_faults.draw_move(rng, crane, field)
        back = dataclasses.replace(
            motion,
            times=motion.duration - motion.times[::-1],
            positions=motion.positions[::-1],
            velocities=-motion.velocities[::-1],
        )
        loop = rig(crane, scene, field, back.positions[0], log)
        pages = site_day.keep_journal(loop)
        loop.tracker.follow("before", back)
        if loop.finish().code:
            continue
        first = rng.integers(max(len(pages) - 60, 1))
        faulty.run(crane, loop, motion, [sensor_faults.draw_fault(rng, crane, kinds, motion.duration)])
        if (result := replay(crane, pages[first:])).live:
            break
    (time, words), (again, same) = result.live[0], (result.replayed or [(math.inf, "")])[0]
    is_same = gist(words) == gist(same) and abs(again - time) < 0.1 + 1e-6
    return (
        is_same,
        "the same" if is_same else f"{result.live} but {result.replayed}",
        {"apart (s)": abs(again - time)},
    )


TRIALS = {"zones": (zones, 1000), "tipping": (tipping, 100), "scale": (scale, 100)}
TRIALS |= {"jog": (jog, 200), "line": (line, 30), "replay": (replayed, 50)}


def run(arguments, index):
    rig = functools.partial(faulty.rig, seed=1000 * arguments.seed + index, build=arguments.build)
    rng = np.random.default_rng([arguments.seed, index])
    return index, *TRIALS[arguments.trial][0](rng, rig, arguments.seed, index)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trial", choices=TRIALS)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--only", type=int, nargs="+", metavar="RUN", help="repeat the runs with these numbers"
    )
    parser.add_argument("--build", choices=BUILDS, default="identified")
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    indices = arguments.only or range(arguments.runs or TRIALS[arguments.trial][1])
    outcomes, columns, failures = collections.Counter(), collections.defaultdict(list), 0
    with multiprocessing.Pool(arguments.processes) as pool:
        for index, has_passed, words, figures in pool.imap(functools.partial(run, arguments), indices, 5):
            outcomes[words], failures = outcomes[words] + 1, failures + (not has_passed)
            for name, figure in figures.items():
                columns[name].append(figure)
            if arguments.only or not has_passed:
                print(f"run {index}: {words} {figures}", flush=True)
    print(f"{len(indices) - failures} of {len(indices)} passed, on seed {arguments.seed}")
    for words, count in outcomes.most_common():
        print(f"{count:6}  {words}")
    for name, figures in columns.items():
        print(f"{name}: least {min(figures):.3f}, median {np.median(figures):.3f}, most {max(figures):.3f}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
