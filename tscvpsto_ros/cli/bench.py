"""`tscvpsto bench`: every move of a case file."""

import argparse
from collections import Counter
from typing import Any

import numpy as np
from tqdm import tqdm

from tscvpsto_ros.cli.options import (
    add_planner_options,
    check_files,
    file_or_built_in,
    make_planner,
    report_stream,
    warm_up,
)
from tscvpsto_ros.cli.results import Result, clearance_text, plan_case, table, write_json
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.sim.builds import BUILDS
from tscvpsto_ros.world.rasterize import scene_field


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("bench", help="plan every move of a case file")
    parser.add_argument("cases", metavar="CASES.json", help="a case file, or 'truck' or 'open'")
    parser.add_argument("--out", metavar="FILE", required=True, help="write the results as JSON")
    parser.add_argument("--execute", action="store_true", help="run each plan on the simulated crane too")
    parser.add_argument(
        "--unknown-gravity",
        action="store_true",
        help="with --execute: only the simulator gets the scene's gravity",
    )
    parser.add_argument(
        "--no-swing-sensors",
        action="store_true",
        help="plan, and execute, without the passive joints' sensors",
    )
    parser.add_argument(
        "--build", choices=BUILDS, help="with --execute: the crane to simulate (default identified)"
    )
    add_planner_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    planner = make_planner(arguments)
    if arguments.no_swing_sensors:
        planner = planner.without_swing_sensors()
    case_file = file_or_built_in(arguments.cases, "cases", ".json")
    check_files([arguments.crane, case_file], arguments.out)
    if arguments.execute:
        from tscvpsto_ros.sim.lockstep import Trial
    elif arguments.build:
        raise InputError("--build needs --execute, as it chooses the simulated crane")
    elif arguments.unknown_gravity:
        raise InputError(
            "--unknown-gravity needs --execute, as gravity is then learnt from the simulated grapple"
        )
    scene, cases = load_cases(case_file)
    longest = max((case.log for case in cases if case.log), key=lambda log: log.length, default=None)
    field = scene_field(scene, planner.crane, log=longest)
    warm_up(planner)
    results = []
    for case in tqdm(cases, desc=planner.method, unit="move"):
        trial = None
        if arguments.execute and case.error is None:
            trial = Trial(
                planner.crane,
                scene,
                field,
                case.start,
                case.log,
                arguments.seed,
                case.grip_offset,
                not arguments.unknown_gravity,
                swing_sensors=not arguments.no_swing_sensors,
                build=arguments.build or "identified",
            )
        informed = trial.inform(planner) if trial else planner
        result, plan = plan_case(informed, field, case, arguments.seed, arguments.timeout)
        if plan and trial:
            result["execution"] = trial.run(plan.trajectory, plan.retreat_end, plan.approach_start).as_json()
        results.append(result)
    write_json(arguments.out, {"results": results})
    print(table({"method": planner.method} | _summary(results)), file=report_stream(arguments.out))
    return 0


def _summary(results: list[Result]) -> dict[str, str]:
    solved = [result for result in results if result["status"] == "ok"]
    rows = {"solved": f"{len(solved)} of {len(results)}"}
    refusals = Counter(result["status"] for result in results if result["status"] != "ok")
    rows |= {status: str(count) for status, count in refusals.items()}
    if solved:
        median, slow = np.percentile([result["planning_time"] for result in solved], [50, 95])
        rows["mean duration"] = f"{np.mean([result['duration'] for result in solved]):.3f} s"
        rows["planning time"] = f"{median:.3f} s median, {slow:.3f} s 95th percentile"
        rows["least clearance"] = clearance_text(min(result["clearance"] for result in solved))
        rows["peak pump use"] = f"{max(result['peak_pump'] for result in solved):.1%}"
    runs = [result["execution"] for result in solved if "execution" in result]
    if runs:
        rows["arrived"] = f"{sum(run['status'] == 'ok' for run in runs)} of {len(runs)}"
        rows["made contact"] = str(sum(run["contacts"] > 0 for run in runs))
        solve_times = np.concatenate([run["solve_times"] for run in runs])
        if len(solve_times):
            rows["MPC solve time"] = f"{1e3 * np.percentile(solve_times, 99):.1f} ms 99th percentile"
    return rows
