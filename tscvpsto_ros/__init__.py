"""Motion planning and control for hydraulic forestry cranes.

The names here are the whole public Python API. Modules below this one may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tscvpsto_ros.crane.body import Log
    from tscvpsto_ros.crane.crane_file import load_crane
    from tscvpsto_ros.errors import CraneError, ErrorCode
    from tscvpsto_ros.planning.planner import Plan, Planner
    from tscvpsto_ros.planning.trajectory import Trajectory
    from tscvpsto_ros.world.field import DistanceField
    from tscvpsto_ros.world.rasterize import scene_field
    from tscvpsto_ros.world.scene import load_scene

__all__ = [
    "CraneError",
    "DistanceField",
    "ErrorCode",
    "Log",
    "Plan",
    "Planner",
    "Trajectory",
    "load_crane",
    "load_scene",
    "scene_field",
]

# Loaded on first use: launch files import this package too, and should not wait for Numba.
_MODULES = {
    "CraneError": "errors",
    "DistanceField": "world.field",
    "ErrorCode": "errors",
    "Log": "crane.body",
    "Plan": "planning.planner",
    "Planner": "planning.planner",
    "Trajectory": "planning.trajectory",
    "load_crane": "crane.crane_file",
    "load_scene": "world.scene",
    "scene_field": "world.rasterize",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
