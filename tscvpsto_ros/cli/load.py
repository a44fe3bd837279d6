"""`tscvpsto load`: a pile's whole job on the simulated crane, in lockstep."""

import argparse
import sys
from typing import Any

from tscvpsto_ros.cli.options import check_files, file_or_built_in, report_stream, warm_up
from tscvpsto_ros.cli.results import table, write_json
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.loading.pile.job import Step, Task, check_task
from tscvpsto_ros.planning.parking import parked_posture
from tscvpsto_ros.planning.planner import Planner
from tscvpsto_ros.sim.builds import BUILDS
from tscvpsto_ros.world.rasterize import scene_field
from tscvpsto_ros.world.scene import load_scene


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "load",
        help="load a pile in simulation",
        description="Load a scene's logs from one area into another. The stack sees them by LiDAR alone.",
    )
    parser.add_argument("scene", metavar="SCENE", help="a scene with logs and areas, or 'pile'")
    parser.add_argument("--from", dest="source", required=True, metavar="AREA")
    parser.add_argument("--to", dest="destination", required=True, metavar="AREA")
    parser.add_argument("--max-mass", type=float, default=0.0, metavar="KG", help="default: no limit")
    parser.add_argument("--crane", metavar="FILE", help="a crane file (default: the AIT timber crane)")
    parser.add_argument("--build", choices=BUILDS, default="identified", help="default: %(default)s")
    parser.add_argument("--rain", action="store_true", help="0.1 %% of the beams come back from drops")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="draws the crane and the noise")
    parser.add_argument("--out", metavar="FILE", help="write the tally and where the logs truly lie, as JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.seed < 0:
        raise InputError(f"--seed must be 0 or more, got {arguments.seed}")
    scene_file = file_or_built_in(arguments.scene, "scenes", ".yaml")
    check_files([arguments.crane, scene_file], arguments.out)
    crane, scene, stream = load_crane(arguments.crane), load_scene(scene_file), report_stream(arguments.out)
    check_task(
        task := Task(scene.area(arguments.source), scene.area(arguments.destination), arguments.max_mass)
    )

    from tscvpsto_ros.sim.machine import SimulatedCrane
    from tscvpsto_ros.sim.pile_job import RAIN, VOXEL_SIZE, PileRun

    warm_up(planner := Planner(crane))
    start = parked_posture(crane, scene_field(scene.with_areas_filled(), crane, VOXEL_SIZE))
    machine = SimulatedCrane(crane, scene, start, seed=arguments.seed, build=arguments.build)

    def report(step: Step) -> None:
        print(f"{machine.time:7.1f} s  {step.phase}", file=stream, flush=True)

    job = PileRun(planner, machine, arguments.seed, RAIN * arguments.rain)
    job.run(task, report=report)
    if arguments.out:
        write_json(arguments.out, job.as_json())
    tally = job.tally
    rows = {
        "grasps": f"{tally.grasps}, and {tally.failures} that failed",
        "weighed": f"{tally.mass:.0f} kg",
        "time": f"{job.time:.0f} s",
    }
    print(table(rows), file=stream)
    print(f"{job.code.name.lower()}: {job.message}", file=sys.stderr if job.code else stream)
    return int(bool(job.code))
