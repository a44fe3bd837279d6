"""What has been learnt of the crane itself: for a restart, and for the diagnostics."""

import zlib
from typing import Any

import numpy as np

from tscvpsto_ros.control.estimation.estimator import Estimator
from tscvpsto_ros.crane.kinematics import JOINTS
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.model import state as at


def learnt(estimator: Estimator) -> dict[str, Any]:
    """As JSON."""
    mean = estimator.belief.mean
    figures = {name: mean[figure.rows].round(5).tolist() for name, figure in estimator.figures.items()}
    return {"filed": _digest(estimator), "figures": figures}


def recall(estimator: Estimator, content: dict[str, Any]) -> None:
    """Start from what `learnt` gave, if that was for the same crane file and kind of drive.

    The doubts stay those of a first start, as the oil may be colder now.
    Raises `InputError` for damaged content.
    """
    if content.get("filed") != _digest(estimator):
        return
    figures, mean = content.get("figures"), estimator.belief.mean.copy()
    for name, figure in estimator.figures.items():
        values = figures.get(name) if isinstance(figures, dict) else None
        if not (
            isinstance(values, list) and len(values) == figure.size and all(type(v) is float for v in values)
        ):
            raise InputError(f"figures.{name}: expected {figure.size} numbers")
        mean[figure.rows] = np.clip(values, figure.least, figure.most)
        if not np.allclose(mean[figure.rows], values, rtol=0, atol=1e-5):
            raise InputError(f"figures.{name}: outside the bounds of what may be learnt")
    estimator.belief.mean[:] = mean


def summary(estimator: Estimator) -> dict[str, object]:
    mean = estimator.belief.mean
    values: dict[str, object] = {
        "pump share": min(float(mean[at.PUMP]), 1.0),
        "contact": estimator.contact.value,
    }
    for name, first in (("stiffness", at.STIFFNESS), ("damping", at.DAMPING)):
        factors = np.exp(mean[first : first + len(JOINTS)])
        values[f"{name} over filed"] = ", ".join(f"{factor:.2f}" for factor in factors)
    return values


def _digest(estimator: Estimator) -> int:
    """Of the filed figures, to which the learnt ones are relative."""
    model, valves = estimator.plant.model, estimator.plant.valves
    filed = [model.stiffness, model.damping, model.lag, valves.rated_flow, valves.dead_band]
    return zlib.crc32(np.concatenate([*filed, [valves.takes_openings]]).tobytes())
