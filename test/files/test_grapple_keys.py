import pytest
import yaml
from crane_files import crane_file

from tscvpsto_ros import load_crane
from tscvpsto_ros.errors import InputError


def with_grapple(folder, **keys):
    path = crane_file(folder, "grapple")
    path.write_text(path.read_text() + yaml.safe_dump({"grapple": keys}))
    return load_crane(path)


def test_a_file_without_the_section_gets_the_default_cranes_jaws_where_they_need_not_dig(crane, tmp_path):
    grapple = load_crane(crane_file(tmp_path, "grapple")).grapple
    assert grapple[:5] == pytest.approx(crane.grapple[:5])
    assert grapple.lowest_drop == pytest.approx(crane.body.log_drop + 0.15, abs=0.01)
    assert with_grapple(tmp_path, span=1.3).grapple == pytest.approx(grapple._replace(span=1.3))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"span": 1590}, "span: .*metres"),
        ({"span": 2.5}, "span: must be from 0.664 to 2.284"),
        ({"pivot_gap": 0.9}, "pivot_gap: must be less"),
        ({"frame_drop": 1.5}, "frame_drop: must lie between"),
        ({"pivot_drop": 0.3}, "pivot_drop: leaves the jaws' tips above"),
        ({"force": -1}, "force"),
        ({"spann": 1.0}, "spann"),
    ],
)
def test_a_grapple_that_cannot_be_is_refused_by_its_key(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        with_grapple(tmp_path, **keys)
