"""The picture of a calibration: the readings beside the fit and the old crane file."""

import io

import numpy as np
from matplotlib.figure import Figure

from tscvpsto_ros.calibration.joint_fit import swing_of
from tscvpsto_ros.calibration.result import Calibration
from tscvpsto_ros.crane.kinematics import JOINTS, UNITS

_LABELS = [f"{name} ({unit})" for name, unit in zip(JOINTS, UNITS, strict=True)]
_LABELS += ["swing outward (°)", "swing across (°)"]
_SCALES = np.array([*np.ones(5), *np.degrees([1.0, 1.0])])


def picture(calibration: Calibration) -> bytes:
    """As PNG. The curves have gaps where the posture was being changed."""
    rows = {fit.joint: fit for fit in calibration.joints}
    rows |= {swing: fit for fit in calibration.swings if (swing := swing_of(fit.joint))}
    figure = Figure(figsize=(13, 0.6 + 1.9 * len(rows)), layout="constrained")
    figure.suptitle(calibration.crane.name, parse_math=False)
    panels = figure.subplots(len(rows), 2, squeeze=False, width_ratios=[2, 1])
    for (sensor, fit), (whole, left) in zip(rows.items(), panels, strict=True):
        times, curves = (
            fit.replay.times - fit.replay.times[0],
            (fit.replay.readings, fit.filed(), fit.fitted()),
        )
        measured, filed, fitted = (curve[:, sensor] * _SCALES[sensor] for curve in curves)
        whole.plot(times, measured, color="0.7", linewidth=3, label="readings")
        whole.plot(times, filed, color="tab:orange", linewidth=0.8, label="old file")
        whole.plot(times, fitted, color="tab:blue", linewidth=1, label="fit")
        whole.set_ylabel(_LABELS[sensor])
        left.plot(times, measured - fitted, color="tab:blue", linewidth=0.4)
    panels[0, 0].legend(loc="upper left", ncols=3)
    panels[0, 1].set_title("Readings less the fit")
    for panel in panels[-1]:
        panel.set_xlabel("time (s)")
    figure.savefig(content := io.BytesIO(), format="png", dpi=100)
    return content.getvalue()
