import os
import subprocess
import sys

import pytest

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import check_outputs, check_writable, replace_file

WRITE = """
from tscvpsto_ros.files.output import replace_file
print("before")
with replace_file("/dev/stdout") as draft:
    draft.write_text("whole\\n")
print("after")
with replace_file("/dev/stdout") as draft:
    draft.write_text("half")
    raise SystemExit
"""


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old.json").write_text("old")
    return tmp_path / "old.json"


def write(path, text="new"):
    with replace_file(path) as draft:
        draft.write_text(text)
    return draft


def test_output_is_replaced_whole_or_not_at_all(old):
    old.chmod(0o640)
    with pytest.raises(KeyboardInterrupt), replace_file(old) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in old.parent.iterdir()] == ["old"]
    write(old)
    assert [file.read_text() for file in old.parent.iterdir()] == ["new"]
    assert old.stat().st_mode & 0o777 == 0o640


def test_a_link_stays_and_its_own_name_gives_the_format(old):
    link = old.with_name("latest.png")
    link.symlink_to(old.name)
    assert write(link).suffix == ".png"
    assert link.is_symlink() and old.read_text() == "new"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "it is a folder"),
        ("new/", "it is a folder"),
        ("none/a.json", "folder does not exist"),
        ("old.json/a.json", "folder does not exist"),
        ("loop", "symbolic links"),
        pytest.param("a" * 300, "too long", id="long"),
    ],
)
def test_a_target_that_cannot_be_a_file_is_refused_beforehand(old, name, cause):
    old.with_name("loop").symlink_to("loop")
    with pytest.raises(InputError, match=f"cannot be written: .*{cause}"):
        check_writable(f"{old.parent}/{name}")


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
@pytest.mark.parametrize("locked", ["file", "folder"])
def test_a_locked_file_or_folder_is_refused_beforehand(old, locked):
    target = old if locked == "file" else old.parent
    target.chmod(0o500)
    with pytest.raises(InputError, match="permission denied"):
        check_writable(old)
    target.chmod(0o700)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_device_is_reported():
    with pytest.raises(InputError, match="/dev/full: cannot be written: No space"):
        write("/dev/full")


def test_standard_output_is_written_in_order_whether_piped_or_appended_to(old):
    command = [sys.executable, "-c", WRITE]
    assert subprocess.check_output(command, text=True) == "before\nwhole\nafter\n"
    with old.open("a") as file:
        subprocess.run(command, stdout=file, check=True)
    assert old.read_text() == "oldbefore\nwhole\nafter\n"


def test_an_output_replaces_neither_an_input_nor_another_output(old):
    with pytest.raises(InputError, match="also an input"):
        check_outputs([None, f"{old.parent}/./{old.name}"], [None, old])
    with pytest.raises(InputError, match="also another output"):
        check_outputs([old, old], [])
