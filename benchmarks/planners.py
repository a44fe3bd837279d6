"""Compare our methods with their peers, on the same cases in one run and under one exact check.

    python benchmarks/planners.py [CASES.json ...] [--first N] [--seeds N] [--only NAME ...] [--plot FILE]

The peers need `pip install ".[peers]"`. They take seconds for each case, so give `--first`.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from common import Inspector, machine, markdown
from tqdm import tqdm

from tscvpsto_ros import CraneError, Planner, load_crane, scene_field
from tscvpsto_ros.files.output import replace_file
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.planning.planner import METHODS
from tscvpsto_ros.resources import config_path

PEERS = {"pycma VP-STO": "pycma_vp_sto", "OMPL RRT-Connect": "rrt_connect", "OMPL RRT*": "rrt_star"}
HEADER = ["planner", "safe", "unsafe", "motion (s)", "over reference: mean", "95 %"]
HEADER += ["planning (s): median", "95 %", "planning + motion (s)"]


def contender(crane, name):
    """A function of (crane, field, case, seed) that gives a trajectory or None."""
    if name in PEERS:
        import peers

        return getattr(peers, PEERS[name])
    planner = Planner(crane, name)
    planner.warm_up()
    return lambda _, field, case, seed: (
        planner.plan(case.start, case.goal, field, case.log, seed=seed).trajectory
    )


def attempt(plan, crane, field, inspector, case, seed):
    """Planning time, duration (NaN unless safe), and whether an unsafe motion was returned."""
    began = time.perf_counter()
    try:
        trajectory = plan(crane, field, case, seed)
    except CraneError:
        trajectory = None
    spent = time.perf_counter() - began
    if trajectory is None:
        return spent, np.nan, False
    # Unsafe is to touch or to break a limit. The sweep holds our methods to the margin as well.
    unsafe = bool(inspector(trajectory, case.start, case.goal, case.log, margin=0.0).faults)
    return spent, np.nan if unsafe else trajectory.duration, unsafe


def compare(crane, path, contenders, first, seeds):
    """For each contender, rows of planning time, duration, unsafe and the reference duration."""
    scene, cases = load_cases(path)
    listed = json.loads(Path(path).read_text(encoding="utf-8"))["cases"]
    references = [entry.get("optimum_s", entry.get("best_known_s", np.nan)) for entry in listed]
    field, inspector = scene_field(scene, crane), Inspector(crane, scene)
    rows = {name: [] for name in contenders}
    for name in set(contenders) & set(PEERS) - {"pycma VP-STO"}:
        # The first call compiles their collision callback.
        attempt(contenders[name], crane, field, inspector, cases[0], 0)
    # Contenders take turns on each case, so that a noisy machine slows them alike.
    for case, reference in tqdm(list(zip(cases, references, strict=True))[:first], desc=Path(path).stem):
        for seed in range(seeds):
            for name, plan in contenders.items():
                rows[name].append((*attempt(plan, crane, field, inspector, case, seed), reference))
    return {name: np.array(found) for name, found in rows.items()}


def summary(name, rows, shared):
    spent, duration, unsafe, reference = rows.T
    ratio = duration / reference
    figures = [duration[shared].mean(), np.nanmean(ratio), np.nanpercentile(ratio, 95)]
    figures += [*np.percentile(spent, [50, 95]), (spent + duration)[shared].mean()]
    counts = [f"{np.isfinite(duration).sum()} of {len(rows)}", int(unsafe.sum())]
    return [name, *counts, *(f"{figure:.3f}" for figure in figures)]


def plot(path, results):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(results), 3.8), layout="constrained")
    for axes, (scene, found) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        for name, rows in found.items():
            axes.scatter(rows[:, 0], rows[:, 1] / rows[:, 3], s=12, alpha=0.7, label=name)
        axes.set(title=scene, xscale="log", xlabel="planning time (s)", ylim=(0.5, 2.5))
        axes.axhline(1, color="0.5", linewidth=0.8, zorder=0)
    figure.axes[0].set_ylabel("duration over the reference")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    with replace_file(path) as draft:
        figure.savefig(draft, dpi=80)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "cases", nargs="*", default=[config_path(f"cases/{name}.json") for name in ("open", "truck")]
    )
    parser.add_argument("--first", type=int)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=[*METHODS, *PEERS], default=[*METHODS, *PEERS])
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    crane, results = load_crane(), {}
    contenders = {name: contender(crane, name) for name in arguments.only}
    print(machine())
    for path in arguments.cases:
        found = results[Path(path).stem] = compare(crane, path, contenders, arguments.first, arguments.seeds)
        shared = np.isfinite([rows[:, 1] for rows in found.values()]).all(axis=0)
        print(f"\n{Path(path).name}: seconds are means over the {shared.sum()} moves that all solved\n")
        print(markdown(HEADER, [summary(name, rows, shared) for name, rows in found.items()]), flush=True)
        for name in ("steady", "fastest"):
            if {name, "pycma VP-STO"} <= found.keys():
                ratio = np.median(found["pycma VP-STO"][:, 0]) / np.median(found[name][:, 0])
                print(f"\n{name} plans {ratio:.0f} times as fast as pycma VP-STO, by their medians")
    if arguments.plot:
        plot(arguments.plot, results)


if __name__ == "__main__":
    main()
