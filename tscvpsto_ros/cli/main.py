"""The `tscvpsto` command's entry point."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from tscvpsto_ros.cli import bench, check, grasps, import_urdf, load, plan, replay
from tscvpsto_ros.errors import CraneError

# What each optional package is installed with.
_EXTRAS = {"matplotlib": "plot", "mujoco": "sim", "yourdfpy": "urdf"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)
        # argparse takes -1e-8 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 where `plan` or `load` fails, and 2 for input that cannot be used."""
    parser = _Parser(prog="tscvpsto", description="Plan motions for a hydraulic timber crane, without ROS.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (plan, bench, check, import_urdf, grasps, load, replay):
        command.add_parser(commands)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A crane's name may have letters that the terminal lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except CraneError as error:
        print(f"tscvpsto: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        if package not in _EXTRAS:
            raise
        print(f'tscvpsto: this needs {package}: pip install ".[{_EXTRAS[package]}]"', file=sys.stderr)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("tscvpsto: interrupted", file=sys.stderr)
        return 130
    return 2


if __name__ == "__main__":
    sys.exit(main())
