"""A sensor's fault in lockstep, saved as the recorder would, and run again."""

import json
import struct

import faulty
import numpy as np
import pytest
from closed_loop_rig import LOG, START, straight
from fuzzing import damaged, variations
from site_day import keep_journal

from tscvpsto_ros import CraneError
from tscvpsto_ros.cli.main import main
from tscvpsto_ros.recording import mcap_file
from tscvpsto_ros.recording.mcap_file import Entry, Topic
from tscvpsto_ros.recording.replay import replay
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.sensors import SensorFault
from tscvpsto_ros.world.field import empty_field
from tscvpsto_ros.world.scene import Scene

JOURNAL = Topic("/crane/tracker_journal", "std_msgs/msg/String", "string data\n")
CRANE_FILE = {"crane.yaml": config_path("crane.yaml").read_bytes()}


@pytest.fixture(scope="module")
def pages(crane):
    loop = faulty.rig(crane, Scene(), empty_field(), START, LOG)
    kept = keep_journal(loop)
    faulty.run(crane, loop, straight(crane), [SensorFault("stick", 0, 3.0, 0.0)])
    return kept


def entries(pages):
    texts = [page.encode() + b"\0" for page in pages]
    return [
        Entry(index, JOURNAL, b"\0\1\0\0" + struct.pack("<I", len(text)) + text)
        for index, text in enumerate(texts)
    ]


@pytest.mark.parametrize("lost", [slice(0), slice(30), slice(10, 20)], ids=["whole", "late", "gap"])
def test_the_replay_finds_the_live_verdict_by_itself(crane, pages, lost):
    kept = list(pages)
    del kept[lost]
    (time, words), *_ = replay(crane, kept).live
    blank = [json.dumps(json.loads(page) | {"verdict": ""}) for page in kept]
    (again, same), *_ = replay(crane, blank).replayed
    assert "slew" in words and same[:60] == words[:60] and again == pytest.approx(time, abs=0.1)


def test_a_checkpoint_brings_back_the_filter_and_the_evidence(crane, pages):
    later = [index for index, page in enumerate(pages) if json.loads(page).get("slice", [1])[0] == 0][1]
    whole, late = replay(crane, pages), replay(crane, pages[later:])
    assert late.replayed == whole.replayed == whole.live
    assert np.array(late.predictions) == pytest.approx(np.array(whole.predictions[later:]), abs=1e-6)


def test_the_command_prints_the_verdict_and_draws_the_sensors(pages, tmp_path, capsys):
    path = mcap_file.save(tmp_path, entries(pages), CRANE_FILE, 10**9)
    assert main(["replay", str(path), "--plot", str(tmp_path / "a.svg")]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines() if "slew" in line][
        0
    ] == "replayed"
    assert "swing_across" in (tmp_path / "a.svg").read_text()
    assert main(["replay", str(path), "--case", str(tmp_path / "a.json")]) == 2
    assert "no move was asked for" in capsys.readouterr().err


def test_the_oldest_recordings_make_room_and_other_files_stay(pages, tmp_path):
    (own := tmp_path / "keep.mcap").write_bytes(bytes(10**6))
    size = mcap_file.save(tmp_path, entries(pages), {}, 10**9).stat().st_size
    paths = [mcap_file.save(tmp_path, entries(pages), {}, round(2.5 * size)) for _ in range(3)]
    assert set(tmp_path.iterdir()) == {own, *paths[1:]}
    with pytest.raises(CraneError, match="cannot be written"):
        mcap_file.save(own / "below", [], {}, size)


def test_a_damaged_file_or_page_is_refused_in_words(crane, pages, tmp_path, capsys, monkeypatch):
    path, rng = mcap_file.save(tmp_path, entries(pages[:3]), CRANE_FILE, 10**9), np.random.default_rng(0)
    whole, statuses = path.read_bytes(), []
    for _ in range(15):
        path.write_bytes(damaged(rng, whole))
        statuses.append(main(["replay", str(path)]))
    assert statuses.count(2) > 10 and str(path) in capsys.readouterr().err
    first, second = map(json.loads, pages[:2])
    checkpoint = json.loads("".join(json.loads(page)["slice"][2] for page in pages[: first["slice"][1]]))

    def begun(content):
        return first | {"slice": [0, 1, json.dumps(content)]}

    refused, changed = 0, [(begun(checkpoint), each) for each in variations(second)]
    changed += [(each, second) for each in variations(begun(checkpoint))]
    changed += [(begun(each), second) for each in variations(checkpoint)]
    for index in rng.choice(len(changed), 80):
        try:
            with np.errstate(all="ignore"):
                replay(crane, list(map(json.dumps, changed[index])))
        except CraneError:
            refused += 1
    assert refused > 15
    path.write_bytes(whole)
    monkeypatch.setattr(mcap_file, "MAX_BYTES", len(whole) + 1)
    assert main(["replay", str(path)]) == 2 and "past the limit" in capsys.readouterr().err
