"""The simulator with its LiDARs, the real mapper, and a crane that moves on that map."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from harness import despite_stalls, goal_message, ros_session
from sensor_msgs.msg import Imu
from std_msgs.msg import String
from std_srvs.srv import Trigger

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_msgs.msg import DistanceField
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.ros.conversion.messages import seconds
from tscvpsto_ros.ros.launching.stack import StackOptions, sim_stack
from tscvpsto_ros.ros.runtime.node import LATCHED

START = [0.0, 0.9, 1.7, 0.5, 0.0]
TRUNK = np.array([5.55, 3.02, 3.0])


class Site:
    """The bundled truck scene in the rain."""

    def __init__(self, ros):
        self.ros, self.map = ros, None
        specs = [
            spec
            for spec in sim_stack(StackOptions(lidar=True, rain=True))
            if spec.executable not in ("goal_tool", "loader", "recorder")
        ]
        # A busy test machine must not trip the watchdog.
        own = {"crane_sim": {"start": START}, "valve_bridge": {"command_timeout": 1.0}}
        ros.start_all([spec.with_parameters(**own.get(spec.executable, {})) for spec in specs])
        ros.node.create_subscription(DistanceField, "distance_field", self._keep, LATCHED)
        self.faults = ros.publisher(String, "crane_sim/lidar_faults")
        ros.wait_for_inputs()
        self.wait_for_maps(2.0)

    def reset(self):
        self.ros.call(Trigger, "valves/enable")

    def wait_for_maps(self, duration):
        began = seconds(self.ros.wait_for(lambda: self.map).header.stamp)
        self.ros.wait_for(lambda: seconds(self.map.header.stamp) > began + duration, "more maps")

    def distance(self, place):
        field = self.map
        index = np.rint((place - [field.origin.x, field.origin.y, field.origin.z]) / field.voxel_size)
        return field.distances[np.ravel_multi_index(index.astype(int), field.shape)]

    def complaint(self, faults, words):
        self.faults.publish(String(data=faults))
        self.ros.wait_for(lambda: words in self.ros.diagnostics["mapper"].message, words)
        return self.ros.diagnostics["mapper"]

    def _keep(self, message):
        self.map = message


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ros_session(tmp_path_factory.mktemp("lidar")) as ros:
        yield Site(ros)


def test_only_the_lidar_option_adds_a_mapper_and_it_is_told_no_scene(tmp_path):
    assert "mapper" not in [spec.executable for spec in sim_stack(StackOptions())]
    (tmp_path / "mine.yaml").write_text("/**/mapper: {ros__parameters: {voxel_size: 0.2}}")
    mounts = "top boom 2 0.6 0"
    options = StackOptions(lidar=True, lidar_mounts=mounts, params_file=str(tmp_path / "mine.yaml"))
    *_, simulator, mapper = sim_stack(options)
    assert mapper.parameters == {"sensor_mounts": mounts} and simulator.parameters["lidars"] == mounts
    with pytest.raises(InputError, match="lidar:=true"):
        sim_stack(StackOptions(rain=True))


def test_the_simulator_has_an_accelerometer(site):
    samples = site.ros.listen(Imu, "imu")
    sample = site.ros.wait_for(lambda: samples)[0]
    assert sample.header.frame_id == "crane_base" and sample.orientation_covariance[0] == -1
    assert sample.linear_acceleration.z == pytest.approx(9.81, abs=0.5)


@despite_stalls
def test_the_crane_moves_over_the_truck_on_the_lidars_map_in_the_rain(site):
    assert site.ros.node.count_publishers("distance_field") == 1
    assert site.distance(TRUNK) < 0.2
    result = site.ros.result(goal_message(-4.0, 0.35, 2.4))
    assert result.error_code == PlanToPose.Result.OK, result.error_msg
    assert site.ros.value("crane_sim", "contacts") == "0"


def test_a_covered_or_dead_lidar_is_named_and_only_a_dead_one_ages_the_map(site):
    status = site.complaint("blind lidar_right -1.9 -1.1", "'lidar_right' is blind over")
    assert status.level != DiagnosticStatus.OK
    site.wait_for_maps(0.5)
    site.complaint("dead lidar_left", "'lidar_left' has sent no cloud")
    stamps = []
    for _ in range(3):
        last = site.map
        site.ros.wait_for(lambda last=last: site.map is not last, "a map")
        stamps.append(seconds(site.map.header.stamp))
    assert stamps[-1] == stamps[-2]
    assert site.complaint("", "mapping").level == DiagnosticStatus.OK
    site.wait_for_maps(0.5)
