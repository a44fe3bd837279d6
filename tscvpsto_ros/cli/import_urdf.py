"""`tscvpsto import`: a crane file from a URDF."""

import argparse
import os
from typing import Any

from tscvpsto_ros.cli.options import check_files, report_stream
from tscvpsto_ros.crane.assumed import describe_assumed
from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import is_standard_output, replace_file

_TOLERANCE, _MOST_TOLERANCE = 1e-4, 0.05  # m


def add_parser(commands: Any) -> None:
    """Add the `import` command."""
    summary = "write a crane file from a URDF, prove it against that, and list what is still assumed"
    parser = commands.add_parser("import", help=summary, description=summary)
    parser.add_argument("urdf", metavar="CRANE.urdf", help="the crane's URDF; its meshes are not needed")
    parser.add_argument("--out", metavar="FILE", required=True, help="the crane file, which must be new")
    parser.add_argument("--base", metavar="LINK", help="the link that carries the crane (default: the root)")
    parser.add_argument(
        "--grapple", metavar="LINK", help="a link of the grapple, if there are several cranes"
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=_TOLERANCE,
        metavar="M",
        help="how far the file's tip and log may be from the URDF's (default: %(default)s m)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Returns the exit status. A URDF that cannot be used raises `InputError`, and nothing is written."""
    from tscvpsto_ros.crane.importing.importer import import_urdf
    from tscvpsto_ros.crane.importing.proof import LOG_LENGTH, POSTURES

    if not 0 < arguments.tolerance <= _MOST_TOLERANCE:
        raise InputError(
            f"--tolerance must be above 0 and at most {_MOST_TOLERANCE} m, got {arguments.tolerance}"
        )
    check_files([arguments.urdf], arguments.out)
    # A crane file soon holds measurements that no second import would bring back.
    if os.path.isfile(arguments.out) and not is_standard_output(arguments.out):
        raise InputError(f"{arguments.out}: it exists already, and is never overwritten; choose another name")
    imported = import_urdf(arguments.urdf, arguments.tolerance, arguments.base, arguments.grapple)
    with replace_file(arguments.out) as draft:
        draft.write_text(imported.text, encoding="ascii")
    sensors, misses = imported.crane.sensors, imported.misses
    lines = [
        f"Wrote {arguments.out}. In ROS messages:\n",
        *(
            f"  {name} = {scale:.6g} * {role} {'-' if offset < 0 else '+'} {abs(offset):.6g}"
            for role, name, scale, offset in zip(
                SENSORS, sensors.names, sensors.scale, sensors.offset, strict=True
            )
        ),
        f"\nAt {POSTURES} postures the tip is within {misses.tip * 1e3:.2g} mm of the URDF's, "
        f"and the ends of a swung {LOG_LENGTH:g} m log within {misses.log * 1e3:.2g} mm.",
        imported.base_frame,
        "Limits that are not listed below are the URDF's: see that they lie inside the crane's own.",
        *(f"warning: {remark}" for remark in imported.remarks),
        *describe_assumed(imported.text),
    ]
    print(*lines, sep="\n", file=report_stream(arguments.out))
    return 0
