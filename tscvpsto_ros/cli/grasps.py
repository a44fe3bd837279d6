"""`tscvpsto grasps`: where the jaws could take wood, by a scene's points."""

import argparse
from typing import Any

from tscvpsto_ros.cli.options import check_files, file_or_built_in, report_stream
from tscvpsto_ros.cli.results import write_json
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.loading.pile.grasps import find_grasps
from tscvpsto_ros.loading.pile.stems import find_stems
from tscvpsto_ros.loading.pile.surface import Surface, check_area
from tscvpsto_ros.world.scene import load_scene

_SHOWN = 5


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "grasps",
        help="find grasps in a scan",
        description="Find wood in a scene's points, and grasps for it.",
    )
    parser.add_argument("scene", metavar="SCENE", help="a scene with clouds and areas")
    parser.add_argument("--from", dest="source", required=True, metavar="AREA", help="where to look")
    parser.add_argument("--crane", metavar="FILE", help="a crane file (default: the AIT timber crane)")
    parser.add_argument("--out", metavar="FILE", help="write all grasps as JSON, the best first")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    scene_file = file_or_built_in(arguments.scene, "scenes", ".yaml")
    check_files([arguments.crane, scene_file], arguments.out)
    crane, scene = load_crane(arguments.crane), load_scene(scene_file)
    check_area(area := scene.area(arguments.source))
    stems = find_stems(surface := Surface(area, scene.points))
    grasps = find_grasps(crane.grapple, surface, stems)
    if arguments.out:
        rows = [
            {
                "position": each.position.tolist(),
                "yaw": each.yaw,
                "length": each.length,
                "volume": each.volume,
            }
            for each in grasps
        ]
        write_json(arguments.out, {"grasps": rows})
    lines = [f"{len(stems)} logs and {len(grasps)} grasps in {len(surface.points):,} points"]
    for each in grasps[:_SHOWN]:
        x, y, z = each.position
        lines.append(f"  ({x:.2f}, {y:.2f}, {z:.2f}), yaw {each.yaw:.2f} rad, about {each.volume:.2f} m³")
    print("\n".join(lines), file=report_stream(arguments.out))
    return 0
