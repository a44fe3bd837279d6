"""`tscvpsto replay`: run a recording through estimator and fault monitor again."""

import argparse
import shlex
import struct
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from tscvpsto_ros.cli.options import check_files
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.model import Crane
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import check_outputs
from tscvpsto_ros.recording import mcap_file, move_case
from tscvpsto_ros.recording.mcap_file import Recording, text_of
from tscvpsto_ros.world.field_bytes import read_field

_MAP = "distance_field"


def add_parser(commands: Any) -> None:
    summary = "run a recording through estimator and fault monitor again, and print the verdicts"
    parser = commands.add_parser("replay", help=summary, description=summary)
    parser.add_argument("recording", metavar="FILE.mcap", help="as the recorder has saved it")
    parser.add_argument("--plot", metavar="FILE", help="draw readings against predictions (.png, .svg, .pdf)")
    parser.add_argument("--case", metavar="FILE.json", help="write the last move as a case for `bench`")
    parser.add_argument("--crane", metavar="FILE", help="a crane file, in place of the recorded one")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    # The other commands need not wait for the estimator's import.
    from tscvpsto_ros.recording import journal
    from tscvpsto_ros.recording.replay import replay

    path, case, inputs = arguments.recording, arguments.case, [arguments.recording, arguments.crane]
    check_files(inputs, case, arguments.plot)
    check_outputs(move_case.files_beside(case).values() if case else (), inputs)
    recording = mcap_file.read(path, [journal.TOPIC, *([move_case.TOPIC, _MAP] if case else [])])
    crane, crane_file = _crane(recording, path, arguments.crane)
    try:
        if case:
            _write_case(case, recording, crane_file)
        result = replay(crane, [text_of(each) for each in recording.messages[journal.TOPIC]])
        if not result.times and (arguments.plot or not case):
            raise InputError(f"it has no {journal.TOPIC} from a tracker that heard every joint")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if cause := recording.attachments.get(mcap_file.CAUSE):
        print(f"Saved {cause[:1000].decode(errors='replace')}")
    if result.times:
        first, last = result.times[0], result.times[-1]
        print(f"Replayed {last - first:.1f} s, from {first:.3f} to {last:.3f} s on the tracker's clock.")
        if result.lost_pages:
            print(f"{result.lost_pages} steps are missing, and the evidence before each gap is lost.")
        for title, verdicts in (("replayed", result.replayed), ("live", result.live)):
            lines = [f"{time:.3f} s ({time - first:.2f} s in)  {words}" for time, words in verdicts]
            print(*(f"{title:<8}  {line}" for line in lines or ["no fault"]), sep="\n")
    if arguments.plot:
        from tscvpsto_ros.cli.replay_plot import plot_replay

        plot_replay(arguments.plot, result)
    return 0


def _crane(recording: Recording, path: str, given: str | None) -> tuple[Crane, bytes]:
    """With the bytes of its file."""
    if given:
        return load_crane(given), Path(given).read_bytes()
    for name in recording.attachments.keys() & {"crane.yaml", "crane.json"}:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, name)).write_bytes(recording.attachments[name])
            try:
                return load_crane(file), recording.attachments[name]
            except InputError as error:
                raise InputError(str(error).replace(str(file), f"{path}: {name}")) from None
    raise InputError(f"{path}: it holds no crane file; give one with --crane")


def _write_case(case: str, recording: Recording, crane_file: bytes) -> None:
    noted, maps = recording.messages[move_case.TOPIC], recording.messages[_MAP]
    if not noted:
        raise InputError("no move was asked for in it, so there is no case to write")
    try:
        field = read_field(np.frombuffer(bytearray(maps[-1]), np.uint8), "free").field if maps else None
    except (struct.error, ValueError, IndexError) as error:
        raise InputError(f"its map cannot be read: {error}") from None
    move_case.write_case(case, text_of(noted[-1]), field, crane_file)
    crane = move_case.files_beside(case)["crane"]
    print(f"Wrote the last move{'' if field else ', without a map'}. To run it:")
    print(
        f"  tscvpsto bench {shlex.quote(case)} --crane {shlex.quote(str(crane))} --execute --out result.json"
    )
