"""Keep-out zones as shapes, and as users write them."""

import numpy as np
import pytest
from exact import Inspector
from site_day import draw_zone_shapes, zones_of

from tscvpsto_ros import CraneError, load_scene
from tscvpsto_ros.world.field import empty_field, nearest_name, segment_distance
from tscvpsto_ros.world.zones import nearest_zone, zone_table

BOX = "{name: road, center: [5, 0, 0], half_size: [1, 9, 4]}"


def test_a_segments_distance_is_a_tight_lower_bound_on_the_exact_one(crane):
    rng, inside = np.random.default_rng(0), 0
    for _ in range(300):
        shapes, (a, b) = draw_zone_shapes(rng, np.zeros((2, 3))), rng.normal(0, 2.5, (2, 3))
        exact = Inspector(crane, shapes).distance(np.linspace(a, b, 4000)).min()
        found, _ = nearest_zone(zone_table(zones_of(shapes)), tuple(a), tuple(b), np.inf)
        assert exact - 0.003 < max(found, 0.0) <= exact + 1e-9
        inside += found < 0
    assert inside > 10


def test_a_scenes_zones_are_named_and_reach_beyond_any_map(tmp_path):
    wire = "{a: [0, 900, 8], b: [900, 900, 8], radius: 3}"
    (path := tmp_path / "scene.yaml").write_text(f"keep_out: {{boxes: [{BOX}], capsules: [{wire}]}}")
    field = empty_field().keeping_out(load_scene(path).keep_out)
    far, near = ((10.0, 896.0, 8.0), (20.0, 890.0, 8.0)), ((0.0, 0.0, 0.0), (3.0, 1.0, 1.0))
    assert [segment_distance(field.grid, *each, 5.0) for each in (far, near)] == pytest.approx(
        [1, 1], abs=1e-3
    )
    assert nearest_name(field.grid, field.zones, *near) == "the keep-out zone 'road'"
    assert nearest_name(field.grid, field.zones, *far) == "the keep-out zone at (450.0, 900.0, 8.0)"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"[{BOX}]", "expected keys"),
        (f"{{box: [{BOX}]}}", "did you mean 'boxes'"),
        ("{boxes: [{center: [5, 0, 0], half_size: [1, 0, 4]}]}", "half_size.*greater than 0"),
        ("{boxes: [{center: [5e5, 0, 0], half_size: [1, 1, 4]}]}", "base frame"),
        ("{capsules: [{a: [0, 0, 0], b: [1, 1, 1], radius: -1}]}", "radius"),
        ("{boxes: [" + f"{BOX}, " * 101 + "]}", "limit of 100"),
    ],
    ids=range(6),
)
def test_a_bad_zone_names_its_file_and_cause(tmp_path, text, words):
    (path := tmp_path / "scene.yaml").write_text(f"keep_out: {text}")
    with pytest.raises(CraneError, match=f"scene.yaml: keep_out.*{words}"):
        load_scene(path)
