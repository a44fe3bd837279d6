"""Builds the package for both colcon (ament_python) and pip."""

from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "tscvpsto_ros"
NODES = [
    "planner",
    "tracker",
    "valve_bridge",
    "crane_sim",
    "mapper",
    "goal_tool",
    "loader",
    "panel",
    "recorder",
]

EXTRAS = {
    "sim": ["mujoco>=3.1"],
    "plot": ["matplotlib>=3.6"],
    "scans": ["laspy[lazrs]>=2.5"],
    "urdf": ["yourdfpy>=0.0.60"],
}
EXTRAS["all"] = sorted({requirement for extra in EXTRAS.values() for requirement in extra})
# Not in "all": rosdep brings it with ROS. On Arm there is no wheel, only the system's python3-pyqt5.
# 5.15.12 crashes the panel as it starts.
EXTRAS["panel"] = ['PyQt5>=5.15,!=5.15.12; platform_machine != "aarch64"']
EXTRAS["panel"] += ["python-xlib>=0.33"]
EXTRAS["test"] = ["pytest>=7.4", "ruff==0.17.8", "mypy==2.5.0", "types-PyYAML", "cma", "toppra", "rosbags"]
EXTRAS["test"] += EXTRAS["panel"]
EXTRAS["peers"] = ["cma", "ompl", "toppra", "piqp", "osqp", "edt"]


def files_by_folder(top: str) -> dict[Path, list[Path]]:
    """The files in `top` and in each folder below it."""
    folders: dict[Path, list[Path]] = {}
    for path in sorted(Path(top).rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            folders.setdefault(path.parent, []).append(path)
    return folders


config = files_by_folder("config")
# ROS looks for config/ under share/. The Python API needs no ROS, so it has a copy inside the package.
config_packages = {".".join([PACKAGE, *folder.parts]): files for folder, files in config.items()}

setup(
    name=PACKAGE,
    version="1.1.0",
    description="Motion planning, sway-damping control and valve drive for hydraulic timber cranes",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=[*find_packages(include=[PACKAGE, f"{PACKAGE}.*"]), *config_packages],
    package_dir={f"{PACKAGE}.config": "config"},
    package_data={name: [path.name for path in files] for name, files in config_packages.items()},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        *(
            (f"share/{PACKAGE}/{folder}", [str(path) for path in files])
            for folder, files in {**config, **files_by_folder("launch")}.items()
        ),
    ],
    install_requires=[
        "numpy>=1.26",
        "scipy>=1.11",
        "numba>=0.59",
        # Numba imports any coverage that it finds, and fails on an older one such as Ubuntu 24.04's.
        "coverage>=7.6.1",
        "pyyaml>=6",
        "tqdm>=4.60",
        "python-can>=4.3",
        "pyserial>=3.5",
        "daqp==0.11.0",
        "mcap>=1.1",
    ],
    extras_require=EXTRAS,
    entry_points={
        "console_scripts": [
            f"tscvpsto = {PACKAGE}.cli.main:main",
            *(f"{node} = {PACKAGE}.nodes.{node}:main" for node in NODES),
        ]
    },
    zip_safe=False,
)
