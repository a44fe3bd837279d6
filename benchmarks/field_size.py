"""Planning time on the truck's field, and on one with ten times the voxels.

python benchmarks/field_size.py
"""

import numpy as np

from tscvpsto_ros import Planner, load_crane, scene_field
from tscvpsto_ros.planning.cases import load_cases
from tscvpsto_ros.resources import config_path


def main():
    planner = Planner(load_crane())
    planner.warm_up()
    scene, cases = load_cases(config_path("cases/truck.json"))
    fields = [scene_field(scene, planner.crane, size) for size in (0.1, 0.046)]
    times = [[planner.plan(c.start, c.goal, field, c.log).planning_time for field in fields] for c in cases]
    medians, means = np.median(times, axis=0), np.mean(times, axis=0)
    for field, median in zip(fields, medians, strict=True):
        print(f"{field.grid.distances.size / 1e6:.1f} million voxels: median {median:.3f} s")
    print(f"ratio of the medians {medians[1] / medians[0]:.2f}, of the means {means[1] / means[0]:.2f}")


if __name__ == "__main__":
    main()
