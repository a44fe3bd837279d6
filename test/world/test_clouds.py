import logging
import struct
import sys
import tracemalloc

import numpy as np
import pytest

from tscvpsto_ros import load_scene, scene_field
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world.clouds import common, read_cloud
from tscvpsto_ros.world.clouds.lines import Lines
from tscvpsto_ros.world.clouds.lzf import decompress
from tscvpsto_ros.world.scene import Scene

POINTS = np.array([[1.5, -2.25, 3.0], [0.125, 4.0, -6.5], [-7.75, 8.5, 9.0], [1.5, -2.25, 3.5]])
UTM = np.array([612345.678, 5312345.321, 412.5])


def rows(pattern, points=POINTS):
    return "".join(pattern.format(*point) + "\n" for point in points.tolist())


def ply(encoding, points=POINTS, kind="double"):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment Fichte am Hang, Süd\nelement camera 1\nproperty float focal\n"
        f"element vertex {len(points)}\nproperty uchar red\nproperty {kind} z\nproperty {kind} x\n"
        f"property {kind} y\nelement face 0\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    if encoding == "ascii":
        return header + ("35\n" + rows("7 {2} {0} {1}", points)).encode()
    order = "<" if "little" in encoding else ">"
    record = struct.Struct(f"{order}B3{kind[0]}")
    return header + struct.pack(order + "f", 35) + b"".join(record.pack(10, z, x, y) for x, y, z in points)


def lzf(data):
    """A slow greedy compressor."""
    out, at = bytearray(), 0
    while at < len(data):
        source = data.rfind(data[at : at + 3], max(at - 8192, 0), at + 2) if at + 3 <= len(data) else -1
        if source < 0:
            out += bytes([0, data[at]])
            at += 1
            continue
        length = 3
        while length < 264 and at + length < len(data) and data[source + length] == data[at + length]:
            length += 1
        high, low = divmod(at - source - 1, 256)
        out += bytes([(length - 2) << 5 | high, low] if length < 9 else [224 | high, length - 9, low])
        at += length
    return bytes(out)


def pcd(encoding, points=POINTS):
    n = len(points)
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS normal x y _ z\nSIZE 4 8 8 1 8\nTYPE F F F U F\nCOUNT 2 1 1 3 1\n"
        f"WIDTH {n}\nHEIGHT 1\nVIEWPOINT 1 2 3 1 0 0 0\nPOINTS {n}\nDATA {encoding}\n"
    ).encode()
    if encoding == "ascii":
        return header + rows("0 1 {} {} 0 0 0 {}", points).encode()
    if encoding == "binary":
        return header + b"".join(struct.pack("<2f2d3xd", 0, 1, *point) for point in points)
    data = bytes(8 * n) + points.T.astype("<f8").tobytes()
    return header + struct.pack("<II", len(lzf(data)), len(data)) + lzf(data)


def samples(points=POINTS):
    return {
        "text.xyz": rows("{} {} {}", points).encode(),
        "sheet.csv": ("id;X;Y;Z\n" + rows("1;{};{};{}", points).replace(".", ",")).encode(),
        **{f"{e}.ply": ply(e, points) for e in ("ascii", "binary_little_endian", "binary_big_endian")},
        **{f"{e}.pcd": pcd(e, points) for e in ("ascii", "binary", "binary_compressed")},
    }


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_cloud(tmp_path / name)

    return read


def write_las(path, points):
    laspy = pytest.importorskip("laspy")
    header = laspy.LasHeader(point_format=3)
    header.scales, header.offsets = [0.001] * 3, UTM.round()
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points.T
    cloud.write(path)
    return path


@pytest.mark.parametrize("name", samples())
def test_utm_coordinates_stay_exact_and_points_without_a_return_are_dropped(read, name):
    dirty = np.insert(POINTS + UTM, [0, 2], [[np.nan] * 3, [1, np.inf, 2]], axis=0)
    points = read(name, samples(dirty)[name])
    assert points.dtype == np.float64
    np.testing.assert_array_equal(points, POINTS + UTM)


@pytest.mark.parametrize("name", ["scan.las", "scan.LAZ"])
def test_las_keeps_millimetres_in_utm_and_a_cut_file_is_refused(tmp_path, read, name):
    path = write_las(tmp_path / name, POINTS + UTM)
    np.testing.assert_allclose(read_cloud(path), POINTS + UTM, rtol=0, atol=1e-6)
    whole = path.read_bytes()
    for end in (50, 230, len(whole) - 34, len(whole) - 20):
        with pytest.raises(InputError, match=name):
            read(name, whole[:end])


@pytest.mark.parametrize("point_format", [6, 7, 8, 9, 10])
def test_layered_laz_is_read_and_a_damaged_layer_size_is_refused(tmp_path, read, point_format):
    laspy = pytest.importorskip("laspy")
    cloud = laspy.create(point_format=point_format, file_version="1.4")
    cloud.add_extra_dim(laspy.ExtraBytesParams("tree", "u2"))
    points = np.random.default_rng(0).integers(0, 100, (50_100, 3))  # two chunks
    cloud.x, cloud.y, cloud.z = points.T
    cloud.write(tmp_path / "a.laz")
    np.testing.assert_allclose(read_cloud(tmp_path / "a.laz"), points, atol=1e-9)
    content = bytearray((tmp_path / "a.laz").read_bytes())
    start, _, _, size = struct.unpack_from("<IIBH", content, 96)
    struct.pack_into("<I", content, start + 8 + size + 4, 2**32 - 1)
    with pytest.raises(InputError, match="runs past"):
        read("a.laz", content)


@pytest.mark.parametrize(
    ("system", "unit"),
    [
        ({1024: 1, 3076: 9001}, None),
        ({1024: 1, 3076: 9003}, "feet"),
        ({1024: 2}, "degrees"),
        ('PROJCS["UTM 33N",GEOGCS["ETRS89",UNIT["degree",0.01745]],UNIT["metre",1]]', None),
        ('PROJCS["Oregon",GEOGCS["NAD83",UNIT["degree",0.01745]],UNIT["US survey foot",0.3048]]', "feet"),
        ('GEOGCS["WGS 84",UNIT["degree",0.01745]]', "degrees"),
    ],
)
def test_a_las_file_in_feet_or_degrees_is_not_taken_for_metres(tmp_path, system, unit):
    laspy = pytest.importorskip("laspy")
    if isinstance(system, str):
        record = laspy.VLR("LASF_Projection", 2112, record_data=system.encode() + b"\0")
    else:
        rows = [(1, 1, 0, len(system)), *((key, 0, 1, value) for key, value in system.items())]
        record = laspy.VLR("LASF_Projection", 34735, record_data=np.array(rows, "<u2").tobytes())
    cloud = laspy.read(path := write_las(tmp_path / "scan.las", POINTS + UTM))
    cloud.vlrs.append(record)
    cloud.write(path)
    if unit is None:
        assert len(read_cloud(path)) == len(POINTS)
    else:
        with pytest.raises(InputError, match=f"scan.las.*in {unit}"):
            read_cloud(path)


@pytest.mark.parametrize("name", samples())
def test_a_dirty_cloud_in_utm_gives_the_clean_clouds_field(tmp_path, crane, name):
    (tmp_path / name).write_bytes(samples(np.vstack([[np.nan] * 3, POINTS + UTM]))[name])
    (tmp_path / "scene.yaml").write_text(f"clouds: [{{file: {name}, offset: {(-UTM).tolist()}}}]")
    dirty, clean = (
        scene_field(scene, crane, 0.43).grid.distances
        for scene in (load_scene(tmp_path / "scene.yaml"), Scene(points=POINTS))
    )
    assert clean.min() < 0.43
    np.testing.assert_allclose(dirty, clean, atol=1e-5)


def test_an_unknown_compression_is_not_read_as_plain_points(tmp_path, read):
    content = bytearray(write_las(tmp_path / "a.laz", POINTS + UTM).read_bytes())
    content[104] |= 0x40
    with pytest.raises(InputError, match="compression"):
        read("a.laz", content)


def test_missing_laspy_says_what_to_install(tmp_path, monkeypatch):
    path = write_las(tmp_path / "scan.las", POINTS + UTM)
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(InputError, match="pip install"):
        read_cloud(path)


def test_real_scan(shared):
    points = read_cloud(shared / "scans" / "treels_pine_plot.laz")
    assert points.shape == (114_024, 3)
    assert 49 <= points[:, 2].min() <= 50


@pytest.mark.parametrize(
    "text",
    [
        rows("  {}   {}\t{}  "),
        rows("{},{},{},255,0,0"),
        rows("{}, {}, {},"),
        rows("{:+e}\t{:E}\t{}\tScots pine"),
        rows("{} {} {}").replace(".", ","),
        rows("{} {} {} # checked").replace("-", "\N{MINUS SIGN}"),
        rows("{0};{1};{2}") + ";;\n\n# end\nNA;NA;NA\n",
        "//X,Y,Z,Intensity\n4\n" + rows("{},{},{},0.5"),
        "# x y z\n" + rows("{} {} {} 1 2 3") + "-nan(ind) 1.#QNAN nan 0 0 0",
        "sep=;\nPlot 7, scan 2;;\n\nZ [m];Y [m];X [m]\n" + rows("{2};{1};{0}").replace(".", ","),
        "X (m) Y (m) Z (m)\n" + rows("{} {} {}"),
        ",x,y,z\n" + rows("9,{},{},{}") + "10,,,\n",
        "\tx\ty\tz\n" + rows("9\t{}\t{}\t{}"),
        "Point,Northing,Easting,Elevation\n" + rows("P1,{1},{0},{2}"),
        "height x y z\n" + rows("1 {} {} {}"),
        '"x","y","z"\n' + rows('"{}","{}","{}"').replace(".", ","),
    ],
)
def test_text_as_people_save_it(read, text):
    np.testing.assert_array_equal(read("cloud.txt", text), POINTS)


@pytest.mark.parametrize("name", ["text.xyz", "sheet.csv", "ascii.ply", "ascii.pcd"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, name, encoding, newline):
    content = samples()[name].decode().replace("\n", newline).encode(encoding)
    np.testing.assert_array_equal(read(name, content), POINTS)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.e57", "", "unknown point cloud format"),
        ("a.xyz", "", "no row"),
        ("a.xyz", "nan nan nan", "no finite points"),
        ("a.xyz", "1 2\n3 4\n", "x, y and z are needed"),
        ("a.xyz", "1 2 3\n4 5\n", "line 2: expected 3 values"),
        ("a.xyz", "1 2 3 9\n4 5 9\n", "line 2: expected 4 values"),
        ("a.xyz", "1 2 3x\n4 5 6\n", "line 1: cannot read z from '3x'"),
        ("a.xyz", "1x 2 3\n4 5 6\n", "line 1: cannot read x from '1x'"),
        ("a.csv", "1.5;2;3\n1,234;2;3\n", "line 2.*thousands"),
        ("a.csv", "1.234,5;2.345,6;3\n999,5;2;3\n", "line 1.*thousands"),
        ("a.csv", "x,y,z\n1,5,2,5,3,5\n", "3 columns, but the rows have 6"),
        ("a.csv", "x [mm],y [mm],z [mm]\n1,2,3\n", "must be in metres"),
        ("a.pts", "3\n1 2 3\n", "promises 3 points"),
        ("a.ply", ply("ascii").replace(b"double y", b"double v"), "field named y"),
        ("a.ply", ply("ascii").replace(b"vertex 4", b"vertex 5"), "ends after 4"),
        ("a.ply", ply("binary_big_endian")[:-1], "ends after 3"),
        ("a.ply", ply("binary_big_endian", POINTS + UTM, "float"), "float32"),
        ("a.pcd", pcd("binary").replace(b"WIDTH 4", b"WIDTH 5"), "WIDTH times HEIGHT"),
        ("a.pcd", pcd("ascii") + b"0 0 0 0 0 0 0 0\n", "holds 5"),
        ("a.pcd", pcd("binary_compressed")[:-1], "ends inside"),
        ("a.las", "1 2 3", "not a LAS file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_name_the_file_and_the_cause(read, name, content, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(name, content)


@pytest.mark.parametrize("separator", [",", " ", "\t", ";", "|"])
@pytest.mark.parametrize("text", ["a&nbsp;", "a|b", "a;1;2", "a,b"])
@pytest.mark.parametrize("later", ["c", "same"])
def test_a_mark_in_the_first_rows_text_drops_no_row(tmp_path, separator, text, later):
    rows = [["1.5", "2.25", "0.5", text], ["1", "2", "3", later.replace("same", text)]]
    (tmp_path / "a.csv").write_text("".join(separator.join(row) + "\n" for row in rows))
    assert read_cloud(tmp_path / "a.csv").tolist() == [[1.5, 2.25, 0.5], [1, 2, 3]]


def test_a_first_row_that_looks_like_a_title_is_read_or_refused_by_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("name,x,y,z\nthe big old oak; dead,1.5,2.25,0.5\nash,1,2,3\n")
    assert read_cloud(tmp_path / "a.csv").tolist() == [[1.5, 2.25, 0.5], [1, 2, 3]]
    (tmp_path / "a.csv").write_text("1.5,2.25,0.5;\n1,2,3\n")
    with pytest.raises(InputError, match="line 1"):
        read_cloud(tmp_path / "a.csv")


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_cloud(tmp_path / "gone.ply")


def test_a_mesh_gives_its_vertices_and_a_warning(read, caplog, monkeypatch):
    # Once ROS's launch package is imported, new loggers no longer propagate to the one that caplog hears.
    monkeypatch.setattr(logging.getLogger("tscvpsto_ros.world.clouds.ply"), "handlers", [caplog.handler])
    mesh = ply("ascii").replace(b"face 0", b"face 1") + b"3 0 1 2\n"
    np.testing.assert_array_equal(read("mesh.ply", mesh), POINTS)
    assert "faces" in caplog.text


@pytest.mark.parametrize("count", [common.MAX_POINTS, common.MAX_POINTS + 1, 10**17])
@pytest.mark.parametrize("name", [name for name in samples() if name.endswith(("ply", "pcd"))])
def test_a_huge_count_is_refused_before_memory_is_taken(read, name, count):
    content = samples()[name]
    for key in (b"vertex", b"WIDTH", b"POINTS"):
        content = content.replace(key + b" 4", b"%s %d" % (key, count))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit" if count > common.MAX_POINTS else "points"):
            read(name, content)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_size_limits_of_las_and_text(tmp_path, read):
    content = bytearray(write_las(tmp_path / "a.las", POINTS + UTM).read_bytes())
    struct.pack_into("<I", content, 107, common.MAX_POINTS + 1)
    with pytest.raises(InputError, match="limit"):
        read("a.las", content)
    with (tmp_path / "big.xyz").open("wb") as file:
        file.truncate(common.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_cloud(tmp_path / "big.xyz")


def damage(content, rng):
    data = bytearray(content)
    words = [b"\n", b" ", b"-1", b"0", b"99999999999", b'"', b",", b"\0", b"\xff\xfe", b"list ", b"\r", b""]
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data) + 1)
        if rng.random() < 0.5:
            data[at : at + 1] = rng.bytes(1)
        else:
            data[at : at + rng.choice([0, 1, 5, 1000])] = words[rng.integers(len(words))]
    return bytes(data)


@pytest.mark.parametrize("name", samples())
def test_fuzzed_files_give_points_or_an_input_error(read, name):
    rng, content, refused = np.random.default_rng(0), samples()[name], 0
    for _ in range(300):
        try:
            points = read(name, damage(content, rng))
        except InputError:
            refused += 1
        else:
            assert points.shape[1] == 3
            assert np.isfinite(points).all()
    assert 0 < refused < 300


def test_lzf_round_trip_and_damaged_streams_stay_inside_their_buffers():
    rng = np.random.default_rng(1)
    data = rng.integers(0, 3, 600, np.uint8).tobytes() + bytes(700)
    packed, out = lzf(data), np.empty(len(data), np.uint8)
    assert decompress(np.frombuffer(packed, np.uint8).copy(), out)
    assert out.tobytes() == data
    for _ in range(200):
        damaged = np.frombuffer(damage(packed, rng), np.uint8).copy()
        # Interpreted, an index out of range raises instead of touching other memory.
        assert decompress.py_func(damaged, out) == decompress(damaged, out)


@pytest.mark.parametrize(
    ("name", "header"), [("a.xyz", ""), ("a.pcd", "FIELDS x y z\nPOINTS 5\nDATA ascii\n")], ids=["xyz", "pcd"]
)
def test_too_many_short_rows_are_refused_by_size_before_they_fill_the_memory(
    tmp_path, monkeypatch, name, header
):
    monkeypatch.setattr(common, "MAX_POINTS", 2_000_000)
    (path := tmp_path / name).write_text(header + "1 2 3\n" * 2_100_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="2,100,000 points is more than the limit"):
            read_cloud(path)
        assert tracemalloc.get_traced_memory()[1] < 3 * path.stat().st_size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", ["", "\n", "a", "ab\n\ncd\n", "abc\nd\ne\n\n\nfghij"])
def test_lines_that_are_split_in_chunks_are_those_of_the_whole_text(monkeypatch, text):
    monkeypatch.setattr("tscvpsto_ros.world.clouds.lines._CHUNK", 2)
    lines, whole = Lines(text), text.split("\n")
    assert (len(lines), list(lines.between(0)), list(lines.between(1, 3))) == (len(whole), whole, whole[1:3])


def test_a_cloud_within_the_limits_that_the_memory_cannot_hold_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "a.xyz").write_text("1 2 3\n")
    monkeypatch.setattr(np, "loadtxt", lambda *_, **__: np.empty(2**59))
    with pytest.raises(InputError, match="too large for this computer's memory"):
        read_cloud(path)
