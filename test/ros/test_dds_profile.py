"""The bundled Fast DDS profile: lost messages are repaired soon, and no process holds another's lock."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from harness import ros_session
from rclpy.duration import Duration
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_ros.ros.runtime import dds
from tscvpsto_ros.ros.runtime.dds import PROFILE, PROFILE_VARIABLE, RECEIVE_BUFFER, buffer_warning


def uses_shared_memory(process):
    """Whether it has opened one of the queues that Fast DDS locks, its own or another's."""
    return "/dev/shm/fastrtps_port" in Path(f"/proc/{process.pid}/maps").read_text()


def test_heartbeats_come_sooner_than_by_default_and_not_through_shared_memory(ros):
    tracker = ros.start("tracker")
    brakes = ros.publisher(JointTrajectory, "joint_trajectory")
    # A reader acknowledges only in answer to a heartbeat, so without the profile each wait takes 3 s.
    for _ in range(3):
        brakes.publish(JointTrajectory())
        assert brakes.wait_for_all_acked(Duration(seconds=2.5))
    assert PROFILE_VARIABLE not in tracker.output
    assert not uses_shared_memory(tracker)


def test_a_users_own_profile_is_kept_with_a_warning(tmp_path, monkeypatch):
    own = tmp_path / "own.xml"
    own.write_text('<profiles xmlns="http://www.eprosima.com"/>')
    with ros_session(tmp_path) as ros, monkeypatch.context() as patch:
        patch.setenv(PROFILE_VARIABLE, str(own))
        bridge = ros.start("valve_bridge", can_interface="virtual")
        assert ros.call(Trigger, "valves/stop").success
        assert uses_shared_memory(bridge)
    assert f"{own}, which sets no heartbeat" in bridge.output
    assert "sets no useBuiltinTransports" in bridge.output


@pytest.mark.parametrize(("limit", "warns"), [(212992, True), (RECEIVE_BUFFER, False), (None, False)])
def test_a_kernel_that_cuts_the_receive_buffer_gets_a_warning(tmp_path, limit, warns):
    assert f"<receiveBufferSize>{RECEIVE_BUFFER}<" in PROFILE.read_text()
    if limit:
        (tmp_path / "limit").write_text(f"{limit}\n")
    assert (f"rmem_max={RECEIVE_BUFFER}" in buffer_warning(tmp_path / "limit")) == warns


def test_both_versions_profiles_differ_only_in_their_spelling():
    old, new = (
        ElementTree.canonicalize(from_file=each.profile, strip_text=True)
        for each in (dds.VERSION_2, dds.VERSION_3)
    )
    assert old != new == old.replace("heartbeatPeriod", "heartbeat_period")


@pytest.mark.parametrize(
    ("library", "variable", "heartbeat"),
    [
        ("libfastrtps.so.2.6", "FASTRTPS_DEFAULT_PROFILES_FILE", "<heartbeatPeriod>"),
        ("libfastdds.so.3.2", "FASTDDS_DEFAULT_PROFILES_FILE", "<heartbeat_period>"),
    ],
    ids=["Humble", "Kilted"],
)
def test_each_release_gets_the_profile_that_it_can_read(tmp_path, library, variable, heartbeat):
    (tmp_path / library).touch()
    version = dds.installed_version(f"{tmp_path}/missing::{tmp_path}")
    assert version.variable == variable and heartbeat in version.profile.read_text()


def test_a_profile_that_cannot_act_is_named_with_what_is_lost(monkeypatch):
    monkeypatch.delenv(dds.VERSION_3.variable, raising=False)
    monkeypatch.setenv(dds.VERSION_2.variable, str(dds.VERSION_2.profile))
    assert not dds.profile_warning("rmw_fastrtps_dynamic_cpp", dds.VERSION_2)
    assert "sets no heartbeat_period, so a lost" in dds.profile_warning("rmw_fastrtps_cpp", dds.VERSION_3)
    for other in ("rmw_cyclonedds_cpp", "rmw_zenoh_cpp"):
        warning = dds.profile_warning(other, dds.VERSION_2)
        assert other in warning and "request to brake" in warning
    assert "second publisher" in dds.release_warning("humble") and "kilted" in dds.release_warning("kilted")
    assert not dds.release_warning("jazzy") and not dds.release_warning("")
