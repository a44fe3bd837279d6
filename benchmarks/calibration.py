"""Calibrate simulated cranes that differ from their files, in lockstep, and compare with their true figures.

    python benchmarks/calibration.py

Each figure of a crane, its masses and each valve port too, is drawn 10 to 20 % off; with --uneven, 20 to
40 %. With --first, the crane then makes some of the truck's moves, with the old file and with the new.
"""

import argparse
import itertools
import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import calibration_rig, machine, markdown

from tscvpsto_ros import ErrorCode, Planner, load_crane, scene_field
from tscvpsto_ros.calibration.new_file import NewFile
from tscvpsto_ros.calibration.report import swing_periods
from tscvpsto_ros.calibration.result import calibration_of, checked_fit
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.springs import resonances
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.drives.drive import DRIVES
from tscvpsto_ros.model.levers import levers_at
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane

RELEASED = Path(__file__).resolve().parents[1] / "test/first_release/crane.yaml"
DEFAULT, COMPACT = config_path("crane.yaml"), config_path("compact_crane.yaml")
# The file that the software starts from, the true crane's, and what else the bench is told.
CRANES = {
    "identified": (DEFAULT, DEFAULT, {}),
    "softer": (RELEASED, DEFAULT, {"build": calibration_rig.times_as_stiff(1 / 3)}),
    "stiffer": (DEFAULT, DEFAULT, {"build": calibration_rig.times_as_stiff(4), "drive": "canopen"}),
    "servo": (DEFAULT, RELEASED, {"drive": "velocity"}),
    "worn": (DEFAULT, DEFAULT, {"build": "worn"}),
    "compact": (COMPACT, COMPACT, {"posture": [0.0, 0.6, 1.9, 1.1, 0.0]}),
}


def calibrate(old, true, plant):
    """Returns the crane of the new file, and figures of the run."""
    crane, posture = load_crane(old), np.array(plant.get("posture", calibration_rig.POSTURE))
    bench, levers, furthest, fits = (
        calibration_rig.Bench(crane, true, **plant),
        levers_at(crane.geometry, posture),
        0,
        [],
    )
    for joint in range(5):
        bench.start_afresh()
        fits.append(checked_fit(crane, bench.run(joint)))
        furthest = max(furthest, (bench.furthest * levers).max())
    calibration = calibration_of(crane, fits)
    with tempfile.TemporaryDirectory() as folder:
        file = NewFile(old, Path(folder, "new.yaml"), calibration.has_valves)
        file.write(calibration)
        new = load_crane(file.path)
    truth, found = bench.machine.dynamics, new.dynamics
    actual = replace(true, dynamics=truth)
    hertz, ratios = np.divide(resonances(new, posture), resonances(actual, posture))
    delays = found.dead_time + found.lag - truth.dead_time - truth.lag - bench.machine.build.late
    figures = {
        "Written as": "servo" if found.is_servo else "oil",
        "Crane time (s)": f"{bench.machine.time:.0f}",
        "Furthest of a joint (m at the tip)": f"{furthest:.2f}",
        "Most sway (°)": f"{math.degrees(bench.most_sway):.0f}",
        "Resonance of slew, boom, arm (%)": percent(hertz[:3]),
        "… of telescope, rotator (%)": percent(hertz[3:]),
        "Damping ratio of slew, boom, arm (%)": percent(ratios[:3]),
        "Stiffness of slew, boom, arm (%)": percent((found.stiffness / truth.stiffness)[:3]),
        "Dead time plus lag (ms)": f"{1e3 * abs(delays).max():.0f}",
        "Swing period (%)": percent(swing_periods(new) / swing_periods(actual)),
        "Flow (%)": "–",
        "Dead band": "–",
    }
    if calibration.has_valves:
        flows, bands = np.moveaxis([(each.rated, each.dead_band) for each in bench.machine.valves[:5]], 1, 0)
        figures["Flow (%)"] = percent(found.valves.rated_flow[:5] / np.sqrt(flows.prod(axis=1)))
        figures["Dead band"] = f"{abs(found.valves.dead_band[:5] - bands.mean(axis=1)).max():.3f}"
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
        bank.jaws.may_hold = case.log is not None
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
    parser.add_argument("--cranes", nargs="+", choices=CRANES, default=list(CRANES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="each crane is drawn once for each")
    parser.add_argument("--first", type=int, default=0, help="then make this many of the truck's moves")
    parser.add_argument("--drive", choices=DRIVES, help="for all cranes, in place of each one's own")
    parser.add_argument("--uneven", action="store_true")
    arguments = parser.parse_args()
    (scene, cases), columns = load_cases(config_path("cases/truck.json")), {}
    for name, seed in itertools.product(arguments.cranes, arguments.seeds):
        old, true_file, own = CRANES[name]
        true, drive = load_crane(true_file), arguments.drive or own.get("drive", DRIVES[0])
        plant = own | {"seed": seed, "mismatch": 0.4 if arguments.uneven else 0.2, "drive": drive}
        new, figures = calibrate(old, true, plant)
        # The truck's moves are for the default crane's reach.
        if arguments.first and true_file != COMPACT:
            for label, believed in (("Old file", load_crane(old)), ("New file", new)):
                outcome = closed_loop(
                    believed, true, plant, scene, scene_field(scene, true), cases[: arguments.first]
                )
                figures |= {f"{label}: {key}": value for key, value in outcome.items()}
        columns[f"{name}, seed {seed}"] = figures
        print(f"{name}, seed {seed}: {figures}", file=sys.stderr)
    print(machine())
    rows = [
        [row, *(column.get(row, "–") for column in columns.values())]
        for row in max(columns.values(), key=len)
    ]
    print(markdown(["Worst error, or figure", *columns], rows))


if __name__ == "__main__":
    main()
