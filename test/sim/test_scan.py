import numpy as np
import pytest
from exact import to_segment
from scipy.spatial.transform import Rotation

from tscvpsto_ros.sim.mjcf import PARKED, SCAN_PROBES
from tscvpsto_ros.sim.scan import REACH, Probes, sort_scan


@pytest.mark.parametrize("middle", [0.0, 20.0, -300.0])
def test_the_first_probe_is_on_the_nearest_of_all_points(middle):
    rng, found = np.random.default_rng(0), 0
    points = middle + rng.uniform(-4, 4, (300, 3))
    scan = sort_scan(points)
    for _ in range(100):
        centre, turn = middle + rng.uniform(-5, 5, 3), Rotation.from_quat(rng.normal(size=4)).as_matrix()
        size, places = np.array([rng.uniform(0.05, 0.5), rng.uniform(1e-4, 3), 0]), np.zeros((SCAN_PROBES, 3))
        Probes(scan, [0], centre[None], turn.reshape(1, 9), size[None], places).follow()
        ends = centre - size[1] * turn[:, 2], centre + size[1] * turn[:, 2]
        gaps = np.array([to_segment(point, *ends) for point in points]) - size[0]
        found += gaps.min() < REACH
        assert places[0] == pytest.approx(points[gaps.argmin()] if gaps.min() < REACH else PARKED)
    assert 20 < found < 100
