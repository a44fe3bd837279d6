import itertools
import re
import runpy
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
PINS = ROOT / "requirements" / "constraints.txt"
PLATFORMS = list(itertools.product(["3.10", "3.11", "3.12", "3.13"], ["x86_64", "aarch64"]))


def requirements_in(path):
    lines = (line.partition("#")[0].strip() for line in path.read_text().splitlines())
    return [Requirement(line) for line in lines if line]


def applying(requirements, python, machine):
    environment = {
        "python_version": python,
        "python_full_version": f"{python}.0",
        "platform_machine": machine,
        "sys_platform": "linux",
    }
    return [each for each in requirements if not each.marker or each.marker.evaluate(environment)]


@pytest.fixture
def declared(monkeypatch):
    """The arguments of setup.py, which an installed copy's metadata may lag behind."""
    arguments = {}
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr("setuptools.setup", arguments.update)
    runpy.run_path("setup.py")
    return arguments


def test_an_install_replaces_a_coverage_beside_which_numba_cannot_be_imported():
    required = {each.name: each for each in map(Requirement, metadata.requires("tscvpsto_ros"))}
    assert required["coverage"].marker is None
    assert list(required["coverage"].specifier.filter(["7.4.4", "7.6.0", "7.6.1"])) == ["7.6.1"]


def test_an_install_passes_over_the_pyqt_that_crashes_the_panel(declared):
    qt = Requirement(declared["extras_require"]["panel"][0])
    assert list(qt.specifier.filter(["5.15.10", "5.15.11", "5.15.12"])) == ["5.15.10", "5.15.11"]


def test_the_pins_are_exact_and_name_no_registry_or_folder():
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) for pin in requirements_in(PINS))
    assert not re.search(r"://|\s/|index-url|find-links", PINS.read_text())


@pytest.mark.parametrize(("python", "machine"), PLATFORMS)
def test_each_requirement_has_one_pin_within_its_range(declared, python, machine):
    pins = applying(requirements_in(PINS), python, machine)
    versions = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in pins}
    assert len(versions) == len(pins)
    extras = declared["extras_require"]
    for_build = re.search(r"^requires = \[(.*)\]", (ROOT / "pyproject.toml").read_text(), re.MULTILINE)[1]
    texts = declared["install_requires"] + extras["all"] + extras["test"] + re.findall('"(.*?)"', for_build)
    wanted = [Requirement(text) for text in texts]
    for path in set(PINS.parent.glob("*.txt")) - {PINS}:
        wanted += requirements_in(path)
    for each in applying(wanted, python, machine):
        version = versions.get(canonicalize_name(each.name))
        assert version and version in each.specifier, f"{each} is pinned at {version}"


@pytest.mark.skipif(".run" not in Path(sys.prefix).parts, reason="not in an environment made by ./run")
def test_all_that_run_has_installed_is_pinned():
    pinned = {canonicalize_name(pin.name) for pin in requirements_in(PINS)}
    # The ROS wheels also hold the egg-info of the packages inside them, which pip did not install.
    installed = {
        canonicalize_name(each.name)
        for each in metadata.distributions(path=[sysconfig.get_path("purelib")])
        if each.read_text("INSTALLER")
    }
    assert installed - pinned == {"tscvpsto-ros"}
