"""The mapper with drivers that repeat a cloud, send a turn in parts, or use an unexpected frame."""

import math

import numpy as np
import pytest
from lidar_rig import CRANE, LEFT, POSTURE, SWEEP, Rig, ground_with, rod

from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.sim.lidar import set_faults, snapshot
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.mapping.cloud_mapper import Cloud, Placement, SensorRefused
from tscvpsto_ros.world.mapping.mounts import parse_mounts
from tscvpsto_ros.world.mapping.own_body import body_capsules, inside_capsules
from tscvpsto_ros.world.transform import Transform

TRUNK = rod((4.0, 6.0, -1.2), (4.0, 6.0, 12.0), 0.15)
SCENE = ground_with(TRUNK)
RIGHT = "right column 0 -0.8 3.1"
SMALL = {"voxel_size": 0.25}


def one_sweep(rig, lidar=0):
    """A cloud that has not been mapped. The mapper has its joints, and the rig's time has passed it."""
    ends = rig.time, rig.time + SWEEP
    for time in (ends[0] - SWEEP, *ends):
        rig.tell(time, rig.machine.positions)
    rig.time += SWEEP
    return rig.lidars[lidar].sweep([snapshot(rig.machine)._replace(time=time) for time in ends])


def insert(rig, cloud, mount=LEFT):
    times = rig.mapper.times(cloud)
    poses = rig.mapper.poses(parse_mounts(mount)[0], times)
    rig.mapper.insert(cloud, Placement(times, poses, poses), None, Hang())


@pytest.mark.parametrize(("mount", "has_times"), [(LEFT, True), ("left base 0 0.8 3.1", False)])
def test_a_repeated_cloud_maps_no_phantom_and_ages_the_map_despite_a_sound_sensor(mount, has_times):
    rig, frozen = Rig(SCENE, f"{mount}; {RIGHT}", mapping=SMALL), []

    def repeat(cloud):
        if cloud.frame != "left":
            return cloud
        frozen.append(cloud if has_times else cloud._replace(times=None))
        return frozen[0]._replace(stamp=cloud.stamp)

    rig.look(0.4)
    rig.edit = repeat
    rig.look(0.2)
    stamp, rig.time = rig.map.stamp, rig.time + 0.3
    rig.machine = SimulatedCrane(CRANE, SCENE, POSTURE + [0.4, 0, 0, 0, 0])
    rig.look(0.4)
    phantom = [4 * math.cos(0.4) - 6 * math.sin(0.4), 4 * math.sin(0.4) + 6 * math.cos(0.4), 3.0]
    assert rig.distances(phantom) > 1.5 and rig.map.stamp == stamp
    (fault,) = rig.map.faults()
    assert "'left' repeats an old cloud" in fault
    rig.edit = lambda cloud: cloud
    rig.look(SWEEP)
    assert rig.map.stamp > stamp + 0.5 and not rig.map.faults()


@pytest.mark.parametrize("has_boom", [False, True])
def test_a_saved_scan_may_be_sent_again_while_the_crane_moves_unless_it_shows_the_crane(has_boom):
    rig = Rig(SCENE, mapping=SMALL)
    boom = next(part for part in body_capsules(CRANE, POSTURE, None) if part.name == "boom")
    points = (
        np.linspace(boom.a, boom.b, 50) if has_boom else np.linspace((4.0, 6.0, 0.0), (4.0, 6.0, 3.0), 50)
    )
    for time in (0.0, 1.0):
        for each in (time - SWEEP, time, time + SWEEP):
            rig.tell(each, np.r_[POSTURE + [time, 0, 0, 0, 0], np.nan, np.nan])
        cloud = Cloud("crane_base", time, points)
        times = rig.mapper.times(cloud)
        try:
            rig.mapper.insert(cloud, Placement(times, [Transform()] * len(times), None), None, Hang())
        except SensorRefused:
            assert has_boom
    assert rig.map.stamp == (0.0 if has_boom else 1.0)


@pytest.mark.parametrize(("parts", "has_own_stamps"), [(4, False), (4, True)])
def test_a_turn_in_parts_gives_no_warning_but_a_covered_sector_still_does(parts, has_own_stamps):
    rig = Rig(SCENE, mapping=SMALL, rings=16, columns=384)

    def look(turns):
        for _ in range(turns):
            cloud = one_sweep(rig)
            for points, times in zip(
                np.split(cloud.points, parts), np.split(cloud.times, parts), strict=True
            ):
                start = times[0] * has_own_stamps
                if points.any() or turns < 16:
                    insert(rig, Cloud("left", cloud.stamp + start, points, times - start))

    look(15)
    assert not rig.map.faults() and rig.map.stamp > 1.3 and rig.distances((4.0, 6.0, 3.0)) < 0.3
    set_faults(rig.lidars, "blind left 0.3 1.31")
    look(17)
    (fault,) = rig.map.faults()
    assert "is blind over about" in fault


@pytest.mark.parametrize(
    ("true", "stated", "words"),
    [
        (f"{LEFT} 0 0 3.1416", LEFT, "180° about its z axis"),
        (f"{LEFT} 0 0 1.5708", LEFT, "about its z axis"),
        (f"{LEFT} 0 0 0.6", f"{LEFT} 0 0 -0.6", "about its z axis"),
        (f"{LEFT} 0 -0.4 0", f"{LEFT} 0 0.4 0", "about its y axis"),
        (f"{LEFT} 3.1416 0 0", LEFT, ""),
        ("left column 0 -0.8 3.1", LEFT, ""),
        ("left boom 1.5 0.8 0 0 0 3.1416", "left boom 1.5 0.8 0", ""),
    ],
    ids=[
        "Ouster's frames",
        "a quarter turn",
        "the yaw's sign",
        "the pitch's sign",
        "upside down",
        "sides",
        "boom",
    ],
)
def test_a_sensor_that_sees_the_boom_elsewhere_is_refused_until_it_sees_it_in_place(true, stated, words):
    rig = Rig(SCENE, true, mapping=SMALL, rain=1e-3)
    for _ in range(2):
        with pytest.raises(SensorRefused, match=f"'left' sees the crane's boom elsewhere.*{words}"):
            insert(rig, one_sweep(rig), stated)
    assert rig.map.cell_count == 0 and "boom elsewhere" in rig.map.faults()[0]
    rig.time += 2.0
    insert(rig, one_sweep(rig), true)
    assert not rig.map.faults() and rig.map.stamp > 2.0


def test_two_sensors_in_one_frame_are_refused():
    rig = Rig(SCENE, f"{LEFT}; {RIGHT}", mapping=SMALL)
    insert(rig, one_sweep(rig))
    for lidar in (1, 0, 1, 0):
        with pytest.raises(SensorRefused, match="no other sensor has its frame"):
            insert(rig, one_sweep(rig, lidar)._replace(frame="left"))


def test_a_driver_that_filters_the_crane_out_is_believed_among_posts_and_trunks(truck):
    posts = [
        rod((x, y, -1.2), (x, y, 5.0), 0.15) for x, y in [(-1.2, 0.9), (0.0, 2.0), (-1.0, -1.0), (2.0, 2.5)]
    ]
    rig = Rig(ground_with(*posts, boxes=truck.boxes), mapping=SMALL)
    cloud, sensor = one_sweep(rig), Transform(translation=np.array([0.0, 0.8, 3.1]))
    is_own = inside_capsules(sensor.apply(cloud.points), body_capsules(CRANE, POSTURE, None, 0.15))
    insert(rig, cloud._replace(points=cloud.points * ~is_own[:, None]))
    assert not rig.map.faults() and rig.map.cell_count
