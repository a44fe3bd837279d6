import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "tscvpsto_ros"
LAYERS = [
    "files",
    "crane",
    "world",
    "model",
    "planning",
    "control",
    "recording",
    "drives",
    "calibration",
    "loading",
    "sim",
    "ros",
    "nodes",
    "demo",
    "cli",
]
ROS = re.compile(r"rclpy|tf2_|launch|ament_|rosidl_|\w+_(msgs|srvs|interfaces)\b")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way_and_only_ros_nodes_and_demo_know_ros(layer):
    below = tuple(f"tscvpsto_ros.{other}." for other in LAYERS[LAYERS.index(layer) + 1 :])
    found = [(path.name, name) for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)]
    assert found
    assert [pair for pair in found if f"{pair[1]}.".startswith(below)] == []
    assert any(ROS.match(name) for _, name in found) == (layer in ("ros", "nodes", "demo"))


def test_the_modules_at_the_root_import_no_layer():
    found = [name for path in PACKAGE.glob("[a-z]*.py") for name in imports(path)]
    assert found
    assert [name for name in found if name.startswith("tscvpsto_ros") or ROS.match(name)] == []


def test_links_in_the_docs_lead_somewhere():
    links = [
        (page, target)
        for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
        for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert links
    for page, target in links:
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.exists(), f"{page.name}: {target}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                target
            )
