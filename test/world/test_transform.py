import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.world import field as field_module
from tscvpsto_ros.world.field import DistanceField, point_distance
from tscvpsto_ros.world.transform import Transform, transform_field

SHAPE = (40, 30, 25)


def field_of(points, origin, **options):
    centres = origin + 0.1 * np.moveaxis(np.indices(SHAPE), 0, -1)
    return DistanceField(origin, 0.1, cKDTree(points).query(centres)[0], **options)


def read(field, places):
    return np.array([point_distance(field.grid, *place) for place in places]) - field.error


@pytest.mark.parametrize("angles", [(0, 0, 0), (0, 0, 90), (0, 0, 37), (12, -20, 140)])
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("unknown_space", ["free", "blocked"])
def test_a_moved_field_never_overstates_and_stays_tight(angles, exact, unknown_space):
    rng = np.random.default_rng(0)
    origin = np.array([612345.0, 5312345.0, 400.0])
    extent = 0.1 * (np.array(SHAPE) - 1)
    points = origin + rng.uniform(0, extent, (12, 3))
    source = field_of(points, origin, exact=exact, unknown_space=unknown_space)
    rotation = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    transform = Transform(rotation, [1.03, -2.0, 0.5] - rotation @ origin)
    moved = transform_field(source, transform)

    places = origin + rng.uniform(-1, extent + 1, (4000, 3))
    truth = cKDTree(points).query(places)[0]
    room = np.minimum(places - origin, origin + extent - places).min(axis=1)
    if unknown_space == "blocked":
        truth = np.minimum(truth, room)
    found = read(moved, (rotation @ places.T).T + transform.translation)
    assert (found <= np.maximum(truth, 0) + 1e-4).all()
    clear = (truth > 0.3) & (room > 0)
    assert (truth - moved.error - found)[clear].max() < 0.06
    assert moved.error == source.error


def test_a_turned_field_past_the_size_limit_is_refused(monkeypatch):
    source = field_of(np.ones((1, 3)), np.zeros(3))
    monkeypatch.setattr(field_module, "MAX_VOXELS", np.prod(SHAPE))
    with pytest.raises(InputError, match="limit"):
        transform_field(source, Transform(Rotation.from_euler("z", 0.7).as_matrix()))
