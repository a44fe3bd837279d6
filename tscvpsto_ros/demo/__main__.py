"""The demo from top to bottom: lay the logs out, start the nodes, load, check, draw."""

import argparse
import contextlib
import itertools
import json
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.demo.animation import save_animation
from tscvpsto_ros.demo.client import Operator
from tscvpsto_ros.demo.layout import MAX_LOGS, VOXEL_SIZE, Layout, lay_out, lying_logs
from tscvpsto_ros.demo.pile import check_pile, pile_task
from tscvpsto_ros.demo.plot import save_plot
from tscvpsto_ros.demo.recording import Recording
from tscvpsto_ros.demo.time_sheet import time_sheet
from tscvpsto_ros.drives.drive import DRIVES
from tscvpsto_ros.errors import CraneError, ErrorCode, InputError
from tscvpsto_ros.files.document import FORMAT_VERSION
from tscvpsto_ros.files.output import check_writable, replace_file
from tscvpsto_ros.planning.parking import parked_posture
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.launching.processes import NodeProcess, private_domain, stop_all
from tscvpsto_ros.ros.launching.stack import NodeSpec, StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import OK
from tscvpsto_ros.sim.builds import BUILDS
from tscvpsto_ros.world.rasterize import scene_field
from tscvpsto_ros.world.scene import load_scene

_START_TIMEOUT = 900.0
# A loaded log may roll a little, in metres, but lies in the layer that it was meant to, in diameters.
_MAX_ROLL, _MAX_DROP = 1.0, 0.5
_KNOCK = 0.6  # m/s at which a deliberate touch is too hard; a descent is planned at 0.5 at most
_DELIBERATE = re.compile(r"(grapple|log) on (ground|bed|log \d+)")


def _nodes(options: StackOptions, start: Floats, logs: list[float]) -> list[NodeSpec]:
    own: dict[str, dict[str, object]] = {
        "planner": {},
        "tracker": {},
        "mapper": {},
        "loader": {},
        # No real valve listens, so a pause of the computer need not stop the show.
        "valve_bridge": {"command_timeout": 0.4},
        "crane_sim": {"start": start.tolist(), "voxel_size": VOXEL_SIZE} | ({"logs": logs} if logs else {}),
    }
    return [
        spec.with_parameters(**own[spec.executable]) for spec in sim_stack(options) if spec.executable in own
    ]


def _await_nodes(operator: Operator, recording: Recording, nodes: int) -> None:
    def all_ready() -> bool:
        levels = recording.levels
        has_inputs = levels.get("planner") == levels.get("tracker") == OK
        return has_inputs and len(levels) == nodes and bool(recording.logs.values)

    print("Waiting for the nodes (the first run compiles the controller too)")
    operator.spin_until(all_ready, "the nodes to start", _START_TIMEOUT)


def _load(operator: Operator, recording: Recording, layout: Layout) -> list[float]:
    """Returns each log's cycle time in seconds."""
    log = layout.log
    print(f"Loading logs of {log.length:g} m x {log.diameter:g} m, {log.mass:.0f} kg, in real time")
    times = operator.load(layout)
    print(f"Cycle times: {', '.join(f'{each:.1f} s' for each in times)}; mean {np.mean(times):.1f} s")
    print(time_sheet(recording, operator.phases, len(times)))
    return times


def _check(recording: Recording, layout: Layout, phases: list[tuple[float, str]]) -> None:
    """Go by what the simulator saw, not by what the nodes said."""
    seen = recording.diagnostics["crane_sim"]
    places = np.array([job.destination[:3] for job in layout.jobs])
    misses = recording.logs.values[-1].mean(axis=1) - places
    faults = [
        f"log {number} lies {np.linalg.norm(miss):.2f} m from its place"
        for number, miss in enumerate(misses, 1)
        if np.linalg.norm(miss[:2]) > _MAX_ROLL or abs(miss[2]) > _MAX_DROP * layout.log.diameter
    ]
    touches = filter(None, seen["touched"].split(", "))
    faults += [f"contact: {touch}" for touch in touches if not _DELIBERATE.fullmatch(touch)]
    faults += [f"{key}: {seen[key]}" for key in ("self contacts", "end stop hits") if int(seen[key])]
    if (hardest := float(seen["hardest touch"])) > _KNOCK:
        faults.append(f"a knock at {hardest:.2f} m/s")
    if faults:
        raise CraneError(ErrorCode.TRACKING_FAILED, "; ".join(faults))
    touched = dict.fromkeys(re.sub(r"log \d+", "a lying log", seen["touched"]).split(", "))
    print(f"Loaded {len(misses)} of {len(misses)} logs. All that touched: {', '.join(touched) or 'nothing'}.")
    furthest = np.linalg.norm(misses, axis=1).max()
    print(f"Hardest touch: {hardest:.2f} m/s. Furthest from its place: {furthest:.2f} m.")
    opened = [end for (_, phase), (end, _) in itertools.pairwise(phases) if phase == "releasing"]
    placed = [
        recording.logs.at(when)[index].mean(axis=0) for index, when in enumerate(opened[-len(places) :])
    ]
    first, knock = np.linalg.norm(placed - places, axis=1).max(), float(seen["hardest knock"])
    print(f"Furthest when it was let go: {first:.2f} m. Hardest knock, the jaws' included: {knock:.2f} m/s.")


def _run(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.out)
    try:
        (folder / "logs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    check_writable(folder / "demo.gif")
    bundled = "pile" if arguments.pile else "site" if arguments.site else "truck"
    scene_file = arguments.scene or config_path(f"scenes/{bundled}.yaml")
    crane, scene = load_crane(arguments.crane or None), load_scene(scene_file)
    print("Finding free space (the first run compiles the planner, which takes a minute)")
    if arguments.pile:
        task, layout, lying = pile_task(scene), None, list[float]()
        start = parked_posture(crane, scene_field(scene.with_areas_filled(), crane, VOXEL_SIZE))
    elif scene.logs:
        raise InputError("the scene has logs of its own, which only --pile loads")
    else:
        layout = lay_out(scene, crane, arguments.logs)
        start, lying = layout.start, lying_logs(layout, is_crooked=arguments.site)
    specs = _nodes(
        StackOptions(
            crane_file=arguments.crane,
            scene=str(scene_file),
            lidar=arguments.site or arguments.pile,
            rain=arguments.site,
            drive=arguments.drive,
            build=arguments.build,
        ),
        start,
        lying,
    )
    with private_domain() as domain, contextlib.ExitStack() as cleanup:
        print(f"Starting {', '.join(spec.executable for spec in specs)} in local ROS domain {domain}")
        os.environ["ROS_LOG_DIR"] = str(folder / "logs" / "ros")
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        cleanup.callback(rclpy.shutdown)
        processes = [NodeProcess(spec, folder / "logs" / f"{spec.executable}.log") for spec in specs]
        cleanup.callback(stop_all, processes)
        node, executor = Node("loading_cycle"), SingleThreadedExecutor()
        executor.add_node(node)
        recording = Recording(node, crane)
        operator = Operator(node, processes, recording)
        _await_nodes(operator, recording, len(specs))
        times = _load(operator, recording, layout) if layout else [operator.load_pile(task)]
        operator.wait(1.5)
    with replace_file(folder / "demo.json") as draft:
        draft.write_text(json.dumps({"version": FORMAT_VERSION, "cycle_times": times}) + "\n")
    print("Drawing")
    save_plot(folder / "demo.png", recording, scene)
    logs = [layout.log] * len(layout.jobs) if layout else [each.log for each in scene.logs]
    save_animation(folder / "demo.gif", recording, scene, logs, 5 if layout else 10)
    print(f"Saved {folder / 'demo.gif'} and {folder / 'demo.png'}")
    if layout:
        _check(recording, layout, operator.phases)
    else:
        check_pile(recording, scene, times[0])


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="./run demo", description="Load logs with the simulated crane over ROS."
    )
    parser.add_argument("--scene", help="a scene file (default: the truck, on a slope of 5° with --site)")
    parser.add_argument(
        "--site", action="store_true", help="grip the logs off their middles, and map by LiDARs in the rain"
    )
    parser.add_argument(
        "--pile", action="store_true", help="find the scene's logs by LiDAR, and load them with one goal"
    )
    parser.add_argument("--crane", default="", help="a crane file (default: the bundled one)")
    parser.add_argument("--drive", choices=DRIVES, default=DRIVES[0], help="what the bridge drives")
    parser.add_argument(
        "--build", choices=BUILDS, default="identified", help="how the simulated crane differs from its file"
    )
    parser.add_argument(
        "--logs",
        type=int,
        choices=range(1, MAX_LOGS + 1),
        default=3,
        metavar=f"1..{MAX_LOGS}",
        help="how many logs to load; more than three come from a pile and are stacked in layers",
    )
    parser.add_argument(
        "--out", default="demo_output", help="the folder for the pictures and the nodes' logs"
    )
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(arguments)
    except CraneError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
