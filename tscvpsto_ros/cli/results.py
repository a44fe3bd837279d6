"""Planning a case into a result, in the format of docs/files.md."""

import json
import time
from pathlib import Path
from typing import Any

from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.files.document import FORMAT_VERSION
from tscvpsto_ros.files.output import replace_file
from tscvpsto_ros.planning.cases import Case
from tscvpsto_ros.planning.planner import Plan, Planner
from tscvpsto_ros.world.field import DistanceField

Result = dict[str, Any]


def plan_case(
    planner: Planner, field: DistanceField, case: Case, seed: int, timeout: float
) -> tuple[Result, Plan | None]:
    """A case's result, and its plan unless it was refused."""
    began = time.perf_counter()
    try:
        if case.error is not None:
            raise case.error
        plan = planner.plan(
            case.start,
            case.goal,
            field,
            case.log,
            seed=seed,
            timeout=timeout,
            approach=case.approach,
            retreat=case.retreat,
        )
    except CraneError as error:
        message = error.message
        if error.code == ErrorCode.START_OUT_OF_LIMITS:
            message = f"{case.start_source}: {message}"
        return _result(case, error.code.name.lower(), message, time.perf_counter() - began, []), None
    trajectory = plan.trajectory
    rows = zip(
        trajectory.times.tolist(), trajectory.positions.tolist(), trajectory.velocities.tolist(), strict=True
    )
    points = [dict(zip(("time_from_start", "positions", "velocities"), row, strict=True)) for row in rows]
    figures = {"duration": trajectory.duration, "clearance": plan.clearance, "peak_pump": plan.peak_pump}
    return _result(case, "ok", "", plan.planning_time, points) | figures, plan


def _result(case: Case, status: str, message: str, planning_time: float, points: list[Result]) -> Result:
    trajectory = {"joint_names": list(JOINTS), "points": points}
    return {
        "id": case.id,
        "status": status,
        "message": message,
        "planning_time": planning_time,
        "trajectory": trajectory,
    }


def write_json(path: str | Path, content: Result) -> None:
    with replace_file(path) as draft:
        draft.write_text(json.dumps({"version": FORMAT_VERSION, **content}, allow_nan=False) + "\n", "utf-8")


def clearance_text(clearance: float) -> str:
    # An empty scene has a field too, with everything far away.
    return f"{clearance:.3f} m" if clearance < 100 else "no obstacles"


def table(rows: dict[str, str]) -> str:
    """Labels and values in two columns."""
    return "\n".join(f"{label:<{max(map(len, rows))}}  {value}" for label, value in rows.items())
