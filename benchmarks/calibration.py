"""Calibrate simulated cranes that are 40 % off their file, then run the truck's moves on them, in lockstep.

    python benchmarks/calibration.py

Each figure of a crane is 40 % above or below the file's, and each valve port 2.5 to 5 % off that again. With
--uneven, each port is 20 to 40 % off by itself, so that one valve's two can differ by a factor of 2.3.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import calibration_rig, machine, markdown

from tscvpsto_ros import ErrorCode, Planner, load_crane, scene_field
from tscvpsto_ros.calibration.new_file import NewFile
from tscvpsto_ros.calibration.result import calibration_of, checked_fit
from tscvpsto_ros.calibration.swing_fit import swing_periods
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.drive import DRIVES
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane


def calibrate(crane, true, plant):
    """Returns the crane of the new file, and figures of the run."""
    bench = calibration_rig.Bench(crane, true, **plant)
    recordings = [bench.run(joint) for joint in range(5)]
    calibration = calibration_of(crane, [(each, checked_fit(crane, each)) for each in recordings])
    with tempfile.TemporaryDirectory() as folder:
        file = NewFile(config_path("crane.yaml"), Path(folder, "new.yaml"), calibration.has_valves)
        file.write(calibration)
        new = load_crane(file.path)
    truth, found = bench.machine.dynamics, new.dynamics
    levers = levers_at(crane.geometry, np.array(calibration_rig.POSTURE))
    periods = swing_periods(crane, found.hanging) / swing_periods(crane, truth.hanging)
    delays = found.dead_time + found.lag - truth.dead_time - truth.lag
    figures = {
        "Crane time (s)": f"{bench.machine.time:.0f}",
        "Furthest from the start (m at the tip)": f"{(bench.furthest * levers).max():.2f}",
        "Most sway (°)": f"{math.degrees(bench.most_sway):.0f}",
        "Worst dead time plus lag (ms)": f"{1e3 * abs(delays).max():.0f}",
        "Worst resonance of slew, boom and arm (%)": percent(found.resonance[:3] / truth.resonance[:3]),
        "Worst swing period (%)": percent(periods),
    }
    if calibration.has_valves:
        valves = bench.machine.valves[:5]
        flows, bands = (
            np.array([each.rated for each in valves]),
            np.array([each.dead_band for each in valves]),
        )
        figures["Worst flow (%)"] = percent(found.valves.rated_flow[:5] / np.sqrt(flows.prod(axis=1)))
        figures["Worst dead band"] = f"{abs(found.valves.dead_band[:5] - bands.mean(axis=1)).max():.3f}"
    return new, figures


def percent(ratios):
    return f"{100 * abs(ratios - 1).max():.1f}"


def closed_loop(crane, true, plant, scene, field, cases):
    """Each move meets a stack that has learnt nothing."""
    arrived, touched, late = 0, 0, []
    for case in cases:
        plan = Planner(crane).plan(case.start, case.goal, field, case.log, timeout=math.inf).trajectory
        tracker, bank = Tracker(crane, solve_budget=math.inf), ValveBank(crane, plant["drive"])
        tracker.set_field(field)
        tracker.set_log(case.log)
        bank.set_log(case.log)
        loop = Lockstep(SimulatedCrane(true, scene, case.start, case.log, **plant), bank, tracker)
        tracker.follow("move", plan)
        run = loop.finish()
        settled = run.settling_time(crane, plan.positions[-1]) if run.code == ErrorCode.OK else math.inf
        arrived += settled <= run.finished
        touched += bool(run.contacts or run.self_contacts or run.end_stop_hits)
        if run.code != ErrorCode.OK:
            print(f"{case.id}: {run.message}", file=sys.stderr)
        late.append(settled - plan.duration)
    return {
        "arrived": f"{arrived} of {len(cases)}",
        "contacts or end stops": touched,
        "settled after the plan's end, median (s)": f"{np.median(late):.2f}".replace("inf", "never"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="one crane for each")
    parser.add_argument("--first", type=int, default=8, help="take this many of the truck's cases")
    parser.add_argument("--drive", choices=DRIVES, default=DRIVES[0])
    parser.add_argument("--uneven", action="store_true")
    arguments = parser.parse_args()
    crane, (scene, cases) = load_crane(), load_cases(config_path("cases/truck.json"))
    field, columns = scene_field(scene, crane), []
    for seed in arguments.seeds:
        true = crane if arguments.uneven else calibration_rig.off_its_file(crane, seed)
        plant = {"seed": seed, "mismatch": 0.4 if arguments.uneven else 0.05, "drive": arguments.drive}
        new, figures = calibrate(crane, true, plant)
        for name, believed in (("Old file", crane), ("New file", new)):
            outcome = closed_loop(believed, true, plant, scene, field, cases[: arguments.first])
            figures |= {f"{name}: {key}": value for key, value in outcome.items()}
        columns.append(figures)
        print(f"Seed {seed}: {figures}", file=sys.stderr)
    print(machine())
    rows = [[row, *(column[row] for column in columns)] for row in columns[0]]
    print(markdown(["Seed", *arguments.seeds], rows))


if __name__ == "__main__":
    main()
