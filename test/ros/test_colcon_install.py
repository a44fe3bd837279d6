"""What `colcon build` installs, from a copy of the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("colcon_ros", reason="colcon is not installed")

CHECKOUT = Path(__file__).resolve().parents[2]
NODES = {
    "planner",
    "tracker",
    "valve_bridge",
    "crane_sim",
    "mapper",
    "goal_tool",
    "loader",
    "panel",
    "recorder",
}
EXECUTABLES = {*NODES, "tscvpsto"}


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.*") if path.suffix != ".pyc"}


def test_executables_launch_files_and_config_land_where_ros_looks(tmp_path):
    source = tmp_path / "src"
    for folder in ("tscvpsto_ros", "config", "launch", "resource"):
        shutil.copytree(CHECKOUT / folder, source / folder)
    for name in ("package.xml", "setup.py", "setup.cfg", "pyproject.toml"):
        shutil.copy(CHECKOUT / name, source)
    run = subprocess.run(
        [sys.executable, "-m", "colcon", "build"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    prefix = tmp_path / "install" / "tscvpsto_ros"
    assert {path.name for path in (prefix / "lib" / "tscvpsto_ros").iterdir()} == EXECUTABLES
    assert (prefix / "share/ament_index/resource_index/packages/tscvpsto_ros").is_file()
    for folder in ("config", "launch"):
        assert files_in(prefix / "share" / "tscvpsto_ros" / folder) == files_in(CHECKOUT / folder)
    (in_package,) = prefix.glob("**/*-packages/tscvpsto_ros/config")
    assert files_in(in_package) == files_in(CHECKOUT / "config")
