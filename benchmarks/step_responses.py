"""Compare the simulator with the step responses that its owners measured on the AIT crane.

    python benchmarks/step_responses.py [--build NAME]

The measurements are from Geryyy/crane_model (Apache-2.0); test/measured_steps.py holds them.
"""

import argparse

import numpy as np
from common import markdown, measured_steps, rigid

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.sim.builds import BUILDS


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--build", choices=BUILDS, default="identified")
    build, crane = parser.parse_args().build, measured_steps.unbounded(load_crane())
    times, curves, errors = measured_steps.TIMES, [], []
    for joint, (name, measured) in enumerate(measured_steps.MEASURED.items()):
        simulated = measured_steps.simulated(crane, name, build)
        for source, shares in (("measured", measured.shares), ("simulated", simulated)):
            blanks = [""] * (len(times) - len(shares))
            curves.append([f"{name}, {source}", *(f"{share:.2f}" for share in shares), *blanks])
        inertia = rigid.inertias(crane, measured_steps.posture(crane, name))[joint]
        error = np.abs(simulated - measured.shares)
        errors.append([name, measured.inertia, f"{inertia:.0f}", f"{error.max():.2f}", times[error.argmax()]])
    print(markdown(["s", *times], curves), end="\n\n")
    print(markdown(["Joint", "Their inertia", "Ours", "Worst error", "At (s)"], errors))


if __name__ == "__main__":
    main()
