"""The tracker on the valve bank and the simulated crane, in simulated time."""

import math

import numpy as np
from exact import oil

from tscvpsto_ros import Log, scene_field
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.planning.checks.limits import limit_use, stretched
from tscvpsto_ros.planning.trajectory import Trajectory
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

LOG = Log(3.0, 0.3)
START, END = np.array([-1.2, 0.7, 1.9, 1.5, 0.0]), np.array([1.5, 0.8, 2.0, 2.0, 1.0])


def straight(crane, start=START, end=END):
    """One cubic, as fast as the limits allow."""
    draft = Trajectory([0.0, 1.0], [start, end], np.zeros((2, 5)))
    return stretched(draft, limit_use(crane, draft).stretch)


def ready(crane, start=START, log=LOG, scene=None, seed=0, loose=(), build="identified", **options):
    tracker = Tracker(crane, **{"solve_budget": math.inf} | options)
    tracker.set_field(scene_field(scene, crane, 0.2) if scene else empty_field())
    tracker.set_log(log)
    return Lockstep(
        SimulatedCrane(crane, scene or Scene(), start, log, loose, seed, build=build),
        ValveBank(crane),
        tracker,
    )


def idle(loop, seconds):
    for _ in range(round(seconds / loop.tracker.period)):
        loop.step()


def at_speed(crane, seconds=2.5, **options):
    loop = ready(crane, **options)
    loop.tracker.follow("move", straight(crane))
    idle(loop, seconds)
    return loop


def assert_within_limits(crane, run):
    commands, positions = np.array(run.commands), np.array(run.positions)
    accelerations = np.diff(commands, axis=0) / np.diff(run.time)[:, None]
    assert (commands[:, None] / crane.limits.velocity).max() <= 1.0 + 1e-9
    assert (accelerations[:, None] / crane.limits.acceleration).max() <= 1.02
    assert oil(crane, positions, commands).max() <= 1.01 * crane.pump.supply
    assert (run.contacts, run.self_contacts, run.end_stop_hits) == (0, 0, 0)


def assert_ends(loop, code, cause, within, key="move"):
    began = loop.record.time[-1]
    run = loop.finish()
    assert (loop.done[key].code, run.contacts) == (code, 0), run.message
    assert cause in loop.done[key].message
    assert run.finished - began < within
    assert loop.machine.valves_neutral and not np.any(run.commands[-15:])
    return run
