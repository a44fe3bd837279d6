"""MuJoCo's URDF reader is the independent one here."""

import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest

from tscvpsto_ros.crane.body import capsules
from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.urdf import crane_urdf
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.world.mapping.own_body import body_capsules

mujoco = pytest.importorskip("mujoco")


@pytest.fixture(params=["crane.yaml", "compact_crane.yaml"])
def any_crane(request):
    return load_crane(config_path(request.param))


@pytest.mark.parametrize("name", ["crane_stage_joint", "crane_tip_mount", "crane_arm_joint"])
def test_a_joint_that_is_named_like_one_of_the_exports_own_stays_the_only_one(name):
    crane = load_crane(config_path("ait_crane.yaml"))
    names = (name, *crane.ros_joints.names[1:])
    crane = dataclasses.replace(crane, ros_joints=dataclasses.replace(crane.ros_joints, names=names))
    joints = ElementTree.fromstring(crane_urdf(crane)).findall("joint")
    assert len({joint.get("name") for joint in joints}) == len(joints)
    assert (
        next(each for each in joints if each.get("name") == name).find("child").get("link") == "crane_column"
    )


def reader(crane):
    """Returns a function from the seven joints in model units to MuJoCo's state."""
    robot = ElementTree.fromstring(crane_urdf(crane))
    options = {"fusestatic": "false", "discardvisual": "false", "boundmass": "1", "boundinertia": "1"}
    ElementTree.SubElement(ElementTree.SubElement(robot, "mujoco"), "compiler", options)
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(robot, encoding="unicode"))
    data, hanging = mujoco.MjData(model), crane.dynamics.hanging

    def pose(positions):
        ros_joints = (
            positions * np.r_[crane.ros_joints.scale, hanging.scale]
            + np.r_[crane.ros_joints.offset, hanging.offset]
        )
        values = dict(zip(crane.ros_joints.names + hanging.names, ros_joints, strict=True))
        for joint in robot.findall("joint[limit]"):
            name, mimic = joint.get("name"), joint.find("mimic")
            if mimic is not None:
                values[name] = values[mimic.get("joint")] * float(mimic.get("multiplier")) + float(
                    mimic.get("offset")
                )
            assert model.joint(name).range[0] <= values[name] <= model.joint(name).range[1]
            data.joint(name).qpos = values[name]
        mujoco.mj_kinematics(model, data)
        return data

    return model, pose


def postures(crane, sway):
    rng = np.random.default_rng(0)
    for joints in rng.uniform(*crane.limits.position, (30, 5)):
        yield np.r_[joints, np.array([np.pi / 2 - joints[1] - joints[2], 0]) + rng.uniform(-sway, sway, 2)]


def test_tip_and_yaw_agree_with_the_forward_kinematics(any_crane):
    _, pose = reader(any_crane)
    for positions in postures(any_crane, 0.0):
        data, (*tip, yaw) = pose(positions), tip_pose(any_crane.geometry, positions[:5])
        np.testing.assert_allclose(data.body("crane_tip").xpos, tip, atol=1e-9)
        turn = [[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]]
        np.testing.assert_allclose(data.body("crane_grapple").xmat.reshape(3, 3), turn, atol=1e-9)


def test_the_drawn_body_has_the_ends_and_radii_of_the_swinging_capsules(any_crane):
    model, pose = reader(any_crane)
    balls = model.geom_type == mujoco.mjtGeom.mjGEOM_SPHERE
    for positions in postures(any_crane, 0.5):
        centres, radii = pose(positions).geom_xpos[balls], model.geom_size[balls, 0]
        for part in body_capsules(any_crane, positions, None):
            # The telescope starts inside the arm.
            for end in [part.b] if part.name == "telescope" else [part.a, part.b]:
                assert (np.linalg.norm(centres - end, axis=1) + np.abs(radii - part.radius)).min() < 1e-9


def test_positive_passive_angles_swing_outward_and_towards_more_slew(any_crane):
    positions = np.array([0, 0.5, 1.5, 1, 0, np.pi / 2 - 2 + 0.2, 0.2])
    swung = next(part for part in body_capsules(any_crane, positions, None) if part.name == "grapple")
    assert (swung.b > capsules(any_crane.body, positions[:5])["grapple"][1]).all()


def test_names_stay_text_and_links_follow_the_base_frame():
    crane, name = load_crane(), 'Größe <a b="c">&amp;'
    ros_joints = dataclasses.replace(crane.ros_joints, names=(name, *crane.ros_joints.names[1:]))
    robot = ElementTree.fromstring(
        crane_urdf(dataclasses.replace(crane, name=name + "\x01", ros_joints=ros_joints), "rear/base")
    )
    assert robot.get("name") == robot.find("joint").get("name") == name
    assert all(link.get("name").startswith("rear/") for link in robot.findall("link"))
