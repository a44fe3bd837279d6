"""OctoMap's and nvblox's formats, against dense grids and plain geometry."""

import re

import numpy as np
import octrees
import pytest
from fuzzing import damaged, pick
from octrees import FREE, OCCUPIED, UNKNOWN, bt_file, yard
from scipy.spatial.transform import Rotation

from tscvpsto_ros import CraneError, DistanceField, ErrorCode, Planner, load_scene, scene_field
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world import octomap, voxel_map
from tscvpsto_ros.world.esdf import check_decay, check_settings, decode_esdf
from tscvpsto_ros.world.field import Grid, point_distance
from tscvpsto_ros.world.scene import load_gravity
from tscvpsto_ros.world.transform import Transform

SIZE = 0.13
FIRST = np.array([-9, -3, -12])
CELLS = np.full((20, 17, 18), FREE)
CELLS[1:5, 3:7, 4:8] = CELLS[15, 2, 9] = CELLS[12, 5:14, 16] = OCCUPIED
CELLS[5:7, 3:7, 4:8] = CELLS[14, 12, 3] = UNKNOWN
SMALL, YARD = bt_file(CELLS, FIRST, SIZE), bt_file(*yard())
ODD = [0.0, -1.0, 1e-9, 1e30, -1e30, np.nan, np.inf, -np.inf]
NVBLOX = ["3d", "odom", 0.25, -1000.0]
EMPTY = Grid(np.full((40, 40, 40), 9, np.float32), (-2.0, -2.0, -2.0), 0.1, False)


def written(folder, content, name="map.bt"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def from_octomap():
    return octomap.decode_octree(octrees.octree(CELLS, FIRST)[0], SIZE)


def from_nvblox():
    values = np.select([CELLS == OCCUPIED, CELLS == UNKNOWN], [0.0, -1000.0], SIZE)
    return decode_esdf(FIRST * SIZE, SIZE, CELLS.shape, values.ravel(), -1000.0)


def distances_to(code, points):
    """From points (n, 3) in the map's frame to the cells with that code. All around the grid is unknown."""
    gaps = np.abs(points[:, None] - (np.argwhere(code == CELLS) + FIRST + 0.5) * SIZE) - SIZE / 2
    nearest = np.linalg.norm(gaps.clip(0), axis=2).min(axis=1)
    to_rim = np.minimum(points - FIRST * SIZE, (FIRST + CELLS.shape) * SIZE - points).min(axis=1).clip(0)
    return np.minimum(nearest, to_rim) if code == UNKNOWN else nearest


@pytest.mark.parametrize("read", [from_octomap, from_nvblox])
def test_the_occupied_cells_are_those_that_were_written(read):
    found = read().occupied_centres(30.0) / SIZE - FIRST - 0.5
    assert np.allclose(found, found.round())
    assert sorted(found.round().tolist()) == np.argwhere(CELLS == OCCUPIED).tolist()


@pytest.mark.parametrize("read", [from_octomap, from_nvblox])
@pytest.mark.parametrize("angles", [(0, 0, 0), (0, 0, 0.7), (0.3, -0.2, 2.5)])
@pytest.mark.parametrize("unknown_space", ["blocked", "free"])
def test_no_distance_is_overstated_and_unknown_space_stays_unknown(read, angles, unknown_space):
    pose = Transform(Rotation.from_euler("xyz", angles).as_matrix(), np.array([0.03, -0.1, 0.2]))
    values = voxel_map.merged_distances(read().moved(pose), EMPTY, 2.0)
    field = DistanceField(EMPTY.origin, 0.1, values, True, unknown_space)
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (3000, 3))
    local = pose.inverse().apply(points)
    true = distances_to(OCCUPIED, local)
    if unknown_space == "blocked":
        true = np.minimum(true, distances_to(UNKNOWN, local))
    found = np.array([point_distance(field.grid, *point) for point in points])
    assert (found <= true + 1e-5).all()
    assert np.median((true - found)[true > 0.2]) < 0.25


def test_a_scenes_shape_stays_where_the_map_knows_nothing():
    ground = np.broadcast_to(np.float32(0.1 * np.arange(40) - 0.22), (40, 40, 40)).copy()
    values = voxel_map.merged_distances(
        octomap.decode_octree(b"", 0.1), EMPTY._replace(distances=ground), 2.0
    )
    assert np.array_equal(values[..., :4], ground[..., :4]) and np.isnan(values[..., 4:]).all()


def test_a_bt_file_is_a_scene_whose_unknown_space_is_blocked(tmp_path, crane):
    path = written(tmp_path, YARD, "yard.BT")
    field, planner = scene_field(load_scene(path), crane, 0.25), Planner(crane)
    assert load_gravity(path) is None
    assert point_distance(field.grid, 4.0, 0.25, 3.0) == pytest.approx(1.0)
    assert point_distance(field.grid, -6.0, -3.0, 3.0) == pytest.approx(1.0)
    for goal in ([5.2, 0.2, 3, 0], [-5, -5, 3, 0]):
        with pytest.raises(CraneError) as refusal:
            planner.plan([1.5, 0.7, 1.5, 1.0, 1.5], goal, field)
        assert refusal.value.code == ErrorCode.GOAL_IN_COLLISION


def test_a_scene_file_places_an_octomap_and_may_free_its_unknown_space(tmp_path, crane):
    written(tmp_path, YARD)
    entry = f"octomap: {{file: map.bt, yaw: {np.pi / 2}, offset: [1, 0, -1], unknown_space: Free}}"
    scene = load_scene(written(tmp_path, entry, "site.yaml"))
    assert scene.points.max(axis=0) == pytest.approx([0.75, 5.25, 4.75])
    grid = scene_field(scene, crane, 0.25).grid
    assert point_distance(grid, 0.75, 4.0, 3.0) == pytest.approx(1.0)
    assert point_distance(grid, 7.0, -6.0, 3.0) > 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SMALL[:-2], "cut short"),
        (SMALL[:-1], "cut short"),
        (SMALL + b"\0\0", "ends before its data does"),
        (SMALL.replace(b"size ", b"size 1"), "the header promises"),
        (SMALL.replace(b"res 0.13", b"res nan"), "resolution must be"),
        (SMALL.replace(b"res 0.13", b"res 0,13"), "res and size as numbers"),
        (SMALL.replace(b" binary", b""), "convert_octree"),
        (b"# Octomap OcTree binary file\nsize 0\nres 0.1\ndata\n", "empty"),
        (b"# Octomap OcTree binary file\nsize 9\nres 0.1\ndata\n" + b"\3\0" * 20, "deeper than 16"),
        (b"# Octomap OcTree binary file\nsize 9\nres 0.1\ndata\n\xaa\xaa", "limit of 10,000,000 occupied"),
    ],
    ids=range(10),
)
def test_a_bad_bt_file_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"map.bt: .*{cause}"):
        load_scene(written(tmp_path, content))


def test_size_limits(monkeypatch):
    with pytest.raises(InputError, match="limit of 32 MiB"):
        octomap.decode_octree(bytes(octomap.MAX_BYTES + 2), 0.1)
    with pytest.raises(InputError, match="past the limit"):
        decode_esdf((0, 0, 0), 0.1, (1000, 1000, 1000), [], -1000.0)
    monkeypatch.setattr(voxel_map, "MAX_BOXES", 10)
    for read in (from_octomap, from_nvblox):
        with pytest.raises(InputError, match="blocks are past the limit of 10"):
            read()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.ot", b"# Octomap OcTree file\ndata\n\x81\x8d\x00\xff"),
        ("a.e57", b"ASTM-E57\x01\0\0\0"),
        ("a.obj", b"v 1 2 3\nv 2 3 4\n"),
        ("scene", b"ground_z: [\n"),
    ],
)
def test_an_unknown_format_gets_the_list_of_those_that_are_read(tmp_path, name, content):
    with pytest.raises(InputError, match=r"unknown format.*\.yaml.*\.bt.*\.laz.*\.pcd") as refusal:
        load_scene(written(tmp_path, content, name))
    assert "UTF-8" not in str(refusal.value) and ("line 2" in str(refusal.value)) == (name == "scene")
    assert load_scene(written(tmp_path, "ground_z: 1", name)).ground_z == 1


def test_damaged_maps_give_a_field_or_an_input_error(tmp_path):
    rng, outcomes = np.random.default_rng(0), []
    tiny = EMPTY._replace(distances=np.ones((4, 4, 4), np.float32))
    odd = [0.0, -1.0, 1e-9, 1e30, np.nan, np.inf, -np.inf, -1000.0, *[0.1] * 8]

    def damaged_octomap():
        data = bytearray(SMALL)
        data[rng.integers(len(data))] = rng.integers(256)
        return octomap.read_octomap(written(tmp_path, bytes(data)))

    def damaged_esdf():
        shape = [2, 3, rng.choice([0, 4, 4, 4, 5])]
        return decode_esdf([0, 0, rng.choice(odd)], rng.choice(odd), shape, rng.choice(odd, 24), -1000.0)

    for read in [damaged_octomap, damaged_esdf] * 300:
        try:
            outcomes.append(voxel_map.merged_distances(read(), tiny, 1.0).shape)
        except InputError:
            outcomes.append(None)
    assert set(outcomes[::2]) == set(outcomes[1::2]) == {(4, 4, 4), None}


def test_an_octree_that_has_lost_or_gained_bytes_is_refused_with_the_file_and_a_cause(tmp_path):
    rng, causes = np.random.default_rng(0), set()
    for _ in range(400):
        path = written(tmp_path, content := damaged(rng, SMALL))
        try:
            octomap.read_octomap(path)
            assert len(content.partition(b"\ndata\n")[2]) in (0, len(SMALL.partition(b"\ndata\n")[2]))
        except InputError as error:
            assert error.message.startswith(f"{path}: ")
            causes.add(re.sub(r"[\d,]+", "N", error.message.removeprefix(f"{path}: ")))
    assert len(causes) >= 6


def test_a_huge_octomap_is_refused_unread(tmp_path):
    with written(tmp_path, SMALL).open("r+b") as file:
        file.truncate(2**36)
    with pytest.raises(InputError, match="past the limit of 32 MiB"):
        octomap.read_octomap(file.name)


@pytest.mark.parametrize("kind", ["dynamic", "human_with_static_tsdf", "human_with_static_occupancy"])
def test_a_field_from_which_nvblox_leaves_people_out_is_refused(kind):
    with pytest.raises(InputError, match=f"set the mapping_type .*'{kind}'"):
        check_settings("nvblox", NVBLOX, [kind])
    assert check_settings("nvblox", NVBLOX, ["static_occupancy"]) == ("odom", 0.25, -1000.0)


@pytest.mark.parametrize("rate", [5.0, 0.01])
def test_an_nvblox_that_lets_hidden_obstacles_decay_is_refused(rate):
    with pytest.raises(InputError, match=f"set the decay_tsdf_rate_hz of nvblox to 0.0; at {rate:g} Hz"):
        check_decay("nvblox", [rate])
    for never in ([0.0], [-1.0], [None], []):
        check_decay("nvblox", never)


def refusal(decode, *arguments):
    """None for a sound map, or else the words of its refusal."""
    try:
        voxels = decode(*arguments)
    except InputError as error:
        assert error.code == ErrorCode.INVALID_MAP
        return " ".join(word for word in error.message.split() if word.isalpha())
    assert 1e-3 <= voxels.resolution <= 10 and np.isfinite(voxels.pose.translation).all()
    assert all((boxes[:, 0] < boxes[:, 1]).all() for boxes in (voxels.occupied, voxels.unknown))
    return None


def test_fuzzed_nvblox_answers_give_a_map_or_a_cause():
    def decode(settings, corner, sizes, shape, data):
        return decode_esdf(corner, sizes[0], shape, data[0], check_settings("nvblox", settings, [])[2])

    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        parts = [*NVBLOX], [0.0] * 3, [0.25], [2, 3, 4], [np.linspace(-0.2, 2.0, 24)]
        data = [np.frombuffer(rng.bytes(96), np.float32), damaged(rng, [1.0] * 24)]
        choices = [*ODD, None, "", 1, True, [0.1], "2d"], ODD, ODD, [0, 1, 2**20, 2**32 - 1], data
        for which in rng.integers(5, size=rng.integers(3)):
            parts[which][rng.integers(len(parts[which]))] = pick(rng, choices[which])
        outcomes.add(refusal(decode, *parts))
    assert None in outcomes and len(outcomes) > 8


def test_fuzzed_octrees_give_a_map_or_a_cause():
    rng, outcomes = np.random.default_rng(0), set()
    sound = octrees.octree(rng.choice([FREE, OCCUPIED], (3, 4, 5)), np.array([-1, -2, 0]))[0]
    for _ in range(400):
        data = pick(rng, [sound, damaged(rng, sound), rng.bytes(rng.integers(9)), b"\xff" * 400])
        outcomes.add(refusal(octomap.decode_octree, bytes(data), pick(rng, [*ODD, *[0.1] * 24])))
    assert None in outcomes and len(outcomes) > 4
