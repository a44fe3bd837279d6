"""`tscvpsto check`: validate a crane file, and show what follows from it for comparison with the machine."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.cli.check_assumed import assumed_lines
from tscvpsto_ros.cli.check_pose import describe_pose, pose_warnings, read_joints
from tscvpsto_ros.cli.check_springs import describe_sag, resonance_rows, sag_warnings
from tscvpsto_ros.cli.check_tipping import describe_reaches, stable_reaches
from tscvpsto_ros.cli.options import check_files, report_stream
from tscvpsto_ros.crane.absent import full_flows, has_dynamics, has_valves
from tscvpsto_ros.crane.body import COLUMN, PARTS, SELF_PAIRS
from tscvpsto_ros.crane.capacity import holding_moments, masses_of
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.dynamics import GRAVITY
from tscvpsto_ros.crane.hydraulics import cylinder_flows
from tscvpsto_ros.crane.kinematics import JOINTS, tip_pose
from tscvpsto_ros.crane.linkages import lever_arm
from tscvpsto_ros.crane.locked import movable
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.crane.urdf import crane_urdf
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import replace_file
from tscvpsto_ros.planning.chart import AT_GOAL, MOMENTS, RESERVE
from tscvpsto_ros.world.collision import CHECK_COUNT, Space, clearances
from tscvpsto_ros.world.field import empty_field

_LITRES_A_MINUTE = 60_000.0
_STEPS = (0, 48, 48, 16, 0)
_CHART_STEP = 0.25  # m


def add_parser(subparsers: Any) -> None:
    """Add the `check` command."""
    summary = "validate a crane file, and show its workspace, lever arms, load chart and resonances"
    parser = subparsers.add_parser("check", help=summary, description=summary)
    parser.add_argument("crane", metavar="CRANE.yaml", help="the crane file")
    parser.add_argument("--plot", metavar="FILE", help="draw the first three (PNG, PDF or SVG)")
    parser.add_argument("--urdf", metavar="FILE", help="write the URDF that the launch files use")
    parser.add_argument(
        "--readings",
        nargs="+",
        metavar="NAME=VALUE",
        help="show the pose, and how the grapple hangs, for these positions from joint_states",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Returns the exit status. A file that cannot be used raises `InputError`."""
    crane = load_crane(arguments.crane)
    check_files([arguments.crane], arguments.urdf, arguments.plot)
    joints = read_joints(crane, arguments.readings) if arguments.readings else None
    postures = _postures(crane)
    gaps = _self_clearances(crane, postures)
    tips, clear = tip_pose(crane.geometry, postures), gaps.min(axis=1) > 0
    if not clear.any():
        first, second = (PARTS[part] for part in SELF_PAIRS[int(gaps.max(axis=0).argmin())])
        raise InputError(f"{arguments.crane}: body: the {first} touches the {second} in every posture")
    chart = _load_chart(crane, postures[clear])
    reaches = stable_reaches(crane, postures[clear]) if crane.stability else None
    lines = [
        f"{arguments.crane}: {crane.name} is valid.\n",
        f"The tip reaches out to {tips[clear, 0].max():.2f} m from the slew axis, "
        f"and from {tips[clear, 2].min():.2f} to {tips[clear, 2].max():.2f} m above the column's foot.",
        f"The empty crane touches itself in {1 - clear.mean():.0%} of its postures.\n",
        *_joint_table(crane),
        *_chart_table(crane, chart),
        *(describe_reaches(reaches) if reaches else ["Without a section stability, nothing checks tipping."]),
    ]
    warnings = _warnings(crane, chart)
    if has_dynamics(crane):
        lines += ["\nWith an empty grapple:\n", *_aligned(resonance_rows(crane)), "", describe_sag(crane)]
        warnings += sag_warnings(crane)
        if not has_valves(crane):
            lines.append("\nWithout valves it serves neither the valve bridge nor the simulator.")
    else:
        lines.append(
            "\nWithout dynamics it serves only to plan and to map, with a load whose hang is assumed."
        )
    lines += assumed_lines(arguments.crane)
    if joints is not None:
        lines += describe_pose(crane, joints)
        warnings += pose_warnings(crane, joints)
    lines += [f"warning: {warning}" for warning in warnings]
    print(*lines, sep="\n", file=report_stream(arguments.urdf))
    if arguments.plot:
        from tscvpsto_ros.cli.check_plot import plot_crane

        plot_crane(crane, tips, clear, chart, reaches, arguments.plot, joints)
    if arguments.urdf:
        with replace_file(arguments.urdf) as draft:
            draft.write_text(crane_urdf(crane), encoding="ascii")
    return 0


def _postures(crane: Crane) -> Floats:
    """A grid over boom, arm and telescope, shape (n, 5)."""
    spans = zip(crane.limits.position.T, _STEPS, strict=True)
    axes = [np.linspace(span[0], span[1], steps) if steps else [0.0] for span, steps in spans]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 5)


def _self_clearances(crane: Crane, postures: Floats) -> Floats:
    """Shape (n, pairs), in metres."""
    none = np.zeros(CHECK_COUNT)
    space = Space(crane.body, empty_field().grid, np.zeros((CHECK_COUNT, 5)), none, none)
    return clearances(space, postures)[:, COLUMN:]


def _peak_flows(crane: Crane) -> Floats:
    """The most that each joint draws at full speed, in m³/s, shape (5,)."""
    positions = np.linspace(crane.limits.position[0], crane.limits.position[1], 200)[:, None]
    return np.asarray(cylinder_flows(crane.pump, positions, crane.limits.velocity).max(axis=(0, 1)))


def _joint_table(crane: Crane) -> list[str]:
    rows = [("joint", "in ROS", "range in ROS", "stroke", "lever arm", "as q grows", "full speed", "valve")]
    flows, ros_joints = _peak_flows(crane), crane.ros_joints
    for joint, cylinder in enumerate(crane.cylinders):
        span = crane.limits.position[:, joint]
        if span[0] == span[1]:
            rows.append((JOINTS[joint], ros_joints.names[joint], "locked", "", "", "", "", ""))
            continue
        lower, upper = np.sort(span * ros_joints.scale[joint] + ros_joints.offset[joint])
        levers = lever_arm(cylinder.linkage, np.linspace(span[0], span[1], 200))
        rows.append(
            (
                JOINTS[joint],
                ros_joints.names[joint],
                f"{lower:.3f} to {upper:.3f}",
                f"{np.ptp(cylinder.linkage.length(span)):.3f}",
                f"{np.abs(levers).min():.3f} to {np.abs(levers).max():.3f}",
                "extends" if levers[0] > 0 else "retracts",
                f"{flows[joint] * _LITRES_A_MINUTE:.0f} l/min",
                str(crane.dynamics.valves.numbers[joint]) if has_valves(crane) else "none",
            )
        )
    return [*_aligned(rows), f"\nPlans use up to {crane.pump.limit * _LITRES_A_MINUTE:.0f} l/min in all."]


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]


def _load_chart(crane: Crane, postures: Floats) -> Floats:
    """Rows (n, 3) of a reach in m, and the log in kg that the crane holds and that plans take there.

    It is for a level base and the least favourable of `postures`; empty without a lifting moment.
    """
    most, offset = crane.capacity.lifting_moment, crane.geometry.pivot_offset
    radii = tip_pose(crane.geometry, postures)[:, 0]
    masses, rows = masses_of(crane, None), []
    own = holding_moments(masses, postures)[:, 0]
    limits = np.array([most, most * (1 - RESERVE) * AT_GOAL])
    for reach in np.arange(2.0, radii.max(), _CHART_STEP) if most < math.inf else ():
        near = np.abs(radii - reach) <= _CHART_STEP / 2
        if near.any() and reach + offset > 0:
            # The grid's postures miss the reach by a little, which the grapple's weight makes up.
            moment = (own[near] + (reach - radii[near]) * GRAVITY * masses.points[0, 0]).max()
            rows.append((reach, *((limits - moment) / (GRAVITY * (reach + offset)))))
    return np.array(rows).reshape(-1, 3)


def _chart_table(crane: Crane, chart: Floats) -> list[str]:
    limits = [
        f"the {name} is " + (f"{most / 1e3:g} kNm" if most < math.inf else "not limited")
        for name, most in zip(MOMENTS, crane.capacity, strict=True)
    ]
    lines = [f"\nCapacity: {limits[0]}, and {limits[1]}."]
    if not len(chart):
        return lines
    shown = chart[chart[:, 0] % (1 if len(chart) <= 48 else 2) == 0]
    cells = [
        (f"{reach:g}", *(f"{max(mass, 0) // 10 * 10:.0f}" for mass in masses)) for reach, *masses in shown
    ]
    rows = list(zip(("reach (m)", "it holds (kg)", "plans take (kg)"), *cells, strict=True))
    return [*lines, "The heaviest log on a level base, in any posture:\n", *_aligned(rows)]


def _warnings(crane: Crane, chart: Floats) -> list[str]:
    needed, rated = np.minimum(_peak_flows(crane), crane.pump.limit), full_flows(crane)
    too_far = [
        f"from a reach of {reach:g} m the empty crane is over its lifting moment, which includes its weight"
        for reach in chart[chart[:, 2] < 0, 0][:1]
    ]
    return too_far + [
        f"plans may ask {needed[joint] * _LITRES_A_MINUTE:.0f} l/min of the {JOINTS[joint]}'s valve, which "
        f"passes {rated[joint] * _LITRES_A_MINUTE:.0f}; lower that joint's velocity limits"
        for joint in np.flatnonzero(needed * movable(crane) > rated)
    ]
