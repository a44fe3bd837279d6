"""The picture of `tscvpsto replay`: each sensor's readings against their predictions."""

import numpy as np
from matplotlib.figure import Figure

from tscvpsto_ros.crane.dynamics import SENSORS
from tscvpsto_ros.crane.kinematics import UNITS
from tscvpsto_ros.recording.replay import Replay
from tscvpsto_ros.world.drawing import save_figure


def plot_replay(path: str, replay: Replay) -> None:
    figure = Figure(figsize=(13, 13), layout="constrained")
    panels = figure.subplots(len(SENSORS), 2, sharex=True, squeeze=False)
    first, times = replay.times[0], np.array(replay.times)
    readings, predictions, ratios = (
        np.array(each).T for each in (replay.readings, replay.predictions, replay.test_ratios)
    )
    for sensor, (name, unit) in enumerate(zip(SENSORS, (*UNITS, "rad", "rad"), strict=True)):
        place, ratio = panels[sensor]
        place.plot(times - first, readings[sensor], color="black", linewidth=1, label="reading")
        place.plot(times - first, predictions[sensor], "--", color="tab:blue", label="prediction")
        place.set_ylabel(f"{name} ({unit})")
        ratio.plot(times - first, ratios[sensor], color="tab:blue", linewidth=0.8)
    for panel in panels.flat:
        panel.grid(alpha=0.3)
        for time, _ in replay.replayed:
            panel.axvline(time - first, color="tab:red", linewidth=1)
    panels[0, 0].legend(loc="upper left")
    panels[0, 1].set_title("Test ratio: their difference over its predicted deviation", fontsize=10)
    for panel in panels[-1]:
        panel.set_xlabel("s into the replay")
    verdicts = [f"{time - first:.2f} s: {words[:150]}" for time, words in replay.replayed[:4]]
    figure.suptitle("\n".join(verdicts) or "No fault", fontsize=10, parse_math=False)
    save_figure(figure, path, dpi=100)
