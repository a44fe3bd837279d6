"""The paper's table: how much shorter TSC-VP-STO's motions are than VP-STO's, for 1 to 4 via-points.

python benchmarks/paper_table.py
"""

import json

import numpy as np
from common import markdown
from tqdm import tqdm

from tscvpsto_ros import Planner, load_crane, load_scene, scene_field
from tscvpsto_ros.resources import config_path

PAPER = {1: 15.28, 2: 13.11, 3: 12.87, 4: 12.37}


def main():
    crane, cases = load_crane(), json.loads(config_path("cases/open.json").read_text())["cases"]
    field = scene_field(load_scene(config_path("scenes/open.yaml")), crane)
    optimum, rows = np.array([case["optimum_s"] for case in cases]), []
    for via_points, published in PAPER.items():
        fixed, free = (
            np.array(
                [
                    planner.plan(case["start"], case["goal"], field, timeout=np.inf).trajectory.duration
                    for case in tqdm(cases, desc=f"{planner.method}, {via_points}", leave=False)
                ]
            )
            for planner in (Planner(crane, method, via_points) for method in ("vp-sto", "tsc-vp-sto"))
        )
        ratios = (f"{np.mean(durations / optimum):.3f}" for durations in (fixed, free))
        rows.append([via_points, *ratios, f"{100 * np.mean(1 - free / fixed):.2f} %", f"{published} %"])
    print(
        markdown(
            ["via-points", "vp-sto over optimum", "tsc-vp-sto over optimum", "shorter by", "paper"], rows
        )
    )


if __name__ == "__main__":
    main()
