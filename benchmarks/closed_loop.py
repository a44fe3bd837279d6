"""Plan each case, run it through tracker, valve bank and simulated crane, and print the closed-loop figures.

    python benchmarks/closed_loop.py config/cases/truck.json

With --undamped, the first method's plans are also run with damping off, until 4.5 s after their end.
"""

import argparse
import json
import math
import sys
import time
from pathlib import Path

import numpy as np
from tqdm import tqdm

from tscvpsto_ros import CraneError, ErrorCode, Planner, load_crane, scene_field
from tscvpsto_ros.crane.hydraulics import pump_flow
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.sim.builds import BUILDS
from tscvpsto_ros.sim.lockstep import execute

ALLOWANCE = 2.5  # s after a plan's end, by which the median move must have settled
REFERENCES = ("still_optimum_s", "optimum_s", "best_known_s")
WATCHED = 2.0  # s after that in which the remaining sway is measured: about one swing


def measure(crane, trajectory, run, cpu_time):
    times, sway, velocities = np.array(run.time), np.degrees(run.sway), np.array(run.velocities)
    settled = run.settling_time(crane, trajectory.positions[-1])
    # A run that has ended by then is judged by its last second.
    left = sway[times >= min(trajectory.duration + ALLOWANCE, times[-1] - 1.0)][: round(WATCHED / run.period)]
    last_sway = sway[times >= times[-1] - 1.0].max()
    accelerations = np.diff(velocities, axis=0) / run.period
    return {
        "ok": run.code == ErrorCode.OK,
        "last sway": last_sway,
        "arrived": run.code == ErrorCode.OK and settled <= run.finished,
        "contact": run.contacts + run.self_contacts > 0,
        "end stop": run.end_stop_hits > 0,
        "planned": trajectory.duration,
        "settled": settled,
        "finished": run.finished,
        "late": settled - trajectory.duration,
        "reported": run.finished - trajectory.duration if run.code == ErrorCode.OK else math.inf,
        "peak sway": sway.max(),
        "sway left": left.max(),
        "velocity": (velocities[:, None] / crane.limits.velocity).max(),
        "acceleration": (accelerations[:, None] / crane.limits.acceleration).max(),
        "pump": pump_flow(crane.pump, np.array(run.positions), np.array(run.commands)).max()
        / crane.pump.supply,
        "solve": 1e3 * np.array(run.solve_times),
        "speed": times[-1] / cpu_time,
    }


def summary(rows):
    def spread(key, *percentiles, digits=2):
        values = np.hstack([row[key] for row in rows])
        picked = np.percentile(values, percentiles, method="higher")
        return " / ".join(f"{value:.{digits}f}" if math.isfinite(value) else "never" for value in picked)

    return {
        "Moves": str(len(rows)),
        "Arrived": str(sum(row["arrived"] for row in rows)),
        "Reported as arrived": str(sum(row["ok"] for row in rows)),
        "Made contact": str(sum(row["contact"] for row in rows)),
        "Hit an end stop": str(sum(row["end stop"] for row in rows)),
        "Planned duration, median (s)": spread("planned", 50),
        "Time to settled arrival, mean (s)": f"{np.mean([row['settled'] for row in rows]):.2f}",
        "Time to the report, mean (s)": f"{np.mean([row['finished'] for row in rows]):.2f}",
        "Planned / settled / reported, over the reference's total": " / ".join(
            f"{sum(row[key] for row in rows) / sum(row['reference'] for row in rows):.3f}"
            for key in ("planned", "settled", "finished")
        ),
        "Settled after the plan's end, median / 95 % (s)": spread("late", 50, 95),
        "Arrival reported after it, median / 95 % (s)": spread("reported", 50, 95),
        "Peak sway, median / 95 % / most (°)": spread("peak sway", 50, 95, 100, digits=1),
        f"Sway {ALLOWANCE} s after the plan's end, median / 95 % (°)": spread("sway left", 50, 95, digits=1),
        "Sway in the second after the report, median / 95 % / most (°)": spread(
            "last sway", 50, 95, 100, digits=1
        ),
        "Ended with under 6° of sway": str(sum(row["last sway"] < 6.0 for row in rows)),
        "Peak true velocity over limit, median / most": spread("velocity", 50, 100),
        "Peak true acceleration over limit, median / most": spread("acceleration", 50, 100),
        "Peak commanded flow over supply, most": spread("pump", 100),
        "Control step, median / 99 % (ms)": spread("solve", 50, 99, digits=1),
        "Simulated time over CPU time, median": spread("speed", 50, digits=1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--crane", type=Path)
    parser.add_argument("--methods", nargs="+", default=["steady"])
    parser.add_argument("--build", choices=BUILDS, default="identified")
    parser.add_argument("--undamped", action="store_true")
    parser.add_argument("--no-swing-sensors", action="store_true")
    parser.add_argument("--first", type=int, help="take only this many cases of each file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cpu-time", action="store_true", help="time steps in CPU time, on a busy machine")
    arguments = parser.parse_args()
    crane, stopwatch = (
        load_crane(arguments.crane),
        time.thread_time if arguments.cpu_time else time.perf_counter,
    )
    variants = [(method, True) for method in arguments.methods]
    variants += [(arguments.methods[0], False)] * arguments.undamped
    worlds = {}
    for file in arguments.cases:
        scene, cases = load_cases(file)
        worlds[file] = scene, scene_field(scene, crane), cases[: arguments.first]
    columns = {file: {} for file in worlds}
    for method, damping in variants:
        for file, (scene, field, cases) in worlds.items():
            runs = run_cases(Planner(crane, method), scene, field, cases, damping, arguments, stopwatch)
            columns[file][method, damping] = dict(runs)
            for case in json.loads(file.read_text(encoding="utf-8"))["cases"]:
                reference = next((case[key] for key in REFERENCES if key in case), math.nan)
                columns[file][method, damping].get(case["id"], {})["reference"] = reference
            # A whole run is long, so each file's table is printed again as it gains a column.
            print_table(file.name, columns[file])


def run_cases(planner, scene, field, cases, damping, arguments, stopwatch):
    seed, swing_sensors = arguments.seed, not arguments.no_swing_sensors
    planner = planner if swing_sensors else planner.without_swing_sensors()
    for case in tqdm(cases, desc=planner.method, unit="move", disable=None):
        try:
            trajectory = planner.plan(
                case.start, case.goal, field, case.log, seed=seed, timeout=120
            ).trajectory
        except CraneError as error:
            tqdm.write(f"{case.id}: not planned: {error}", sys.stderr)
            continue
        until, began = math.inf if damping else trajectory.duration + ALLOWANCE + WATCHED, time.thread_time()
        run = execute(
            planner.crane,
            scene,
            field,
            trajectory,
            case.log,
            seed,
            damping,
            until,
            stopwatch,
            swing_sensors,
            arguments.build,
        )
        row = measure(planner.crane, trajectory, run, time.thread_time() - began)
        if row["contact"] or row["end stop"] or (damping and not row["arrived" if swing_sensors else "ok"]):
            touches = f"{run.contacts + run.self_contacts} contacts, {run.end_stop_hits} on end stops"
            tqdm.write(f"{case.id}: {touches}. {run.message}", sys.stderr)
        yield case.id, row


def print_table(title, columns):
    columns = {
        f"`{method}`{'' if damping else ', damping off'}": rows
        for (method, damping), rows in columns.items()
        if rows
    }
    summaries = [summary(list(rows.values())) for rows in columns.values()]
    if not summaries:
        return
    shared = set.intersection(*(set(rows) for rows in columns.values()))
    for figures, rows in zip(summaries, columns.values(), strict=True) if len(columns) > 1 else ():
        median = np.median([rows[name]["settled"] for name in shared])
        figures[f"Time to settled arrival on the {len(shared)} moves that all planned, median (s)"] = (
            f"{median:.2f}" if math.isfinite(median) else "never"
        )
    print(f"\n| {title} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for label in summaries[0]:
        print(f"| {label} | {' | '.join(figures[label] for figures in summaries)} |", flush=True)


if __name__ == "__main__":
    main()
