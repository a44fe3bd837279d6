"""A crane at rest among some shapes, with simulated LiDARs whose clouds go to the mapper."""

import contextlib

import numpy as np

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.crane.hang import Hang
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.sim.lidar import Lidar, LidarModel, snapshot
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.field import point_distance
from tscvpsto_ros.world.mapping.cloud_mapper import CloudMapper, Placement, SensorRefused
from tscvpsto_ros.world.mapping.mounts import parse_mounts
from tscvpsto_ros.world.mapping.obstacle_map import ObstacleMap
from tscvpsto_ros.world.scene import Capsule, Scene

CRANE = load_crane()
POSTURE = np.array([0.0, 0.9, 1.7, 0.5, 1.2])
GROUND_Z = -1.2
BOUNDS = np.array([[-4.0, -4.0, -1.6], [11.0, 10.0, 8.0]])
LEFT = "left column 0 0.8 3.1"
SWEEP = 0.1


def rod(a, b, radius):
    return Capsule(np.array(a, float), np.array(b, float), radius)


def ground_with(*capsules, boxes=()):
    return Scene(GROUND_Z, boxes, capsules)


class Rig:
    """`edit(cloud)` returns the cloud to map in place of each one. `mapping` has the map's options."""

    def __init__(self, scene, mounts=LEFT, log=None, grip_offset=0.0, swing=True, mapping=None, **model):
        self.machine = SimulatedCrane(CRANE, scene, POSTURE, log, grip_offset=grip_offset)
        self.lidars = [Lidar(mount, LidarModel(**model)) for mount in parse_mounts(mounts)]
        self.map = ObstacleMap(CRANE, Scene(), bounds=BOUNDS, **(mapping or {}))
        self.mapper, self.log, self.hang = CloudMapper(CRANE, self.map), log, Hang()
        self.time, self.edit, self._heard = 0.0, lambda cloud: cloud, np.r_[[True] * 5, [swing] * 2]

    def look(self, seconds, period=SWEEP):
        """One sweep of each LiDAR in every `period`."""
        for _ in range(round(seconds / period)):
            self.sweep([self.machine] * 2)
            self.time += period - SWEEP

    def sweep(self, machines):
        """One sweep, during which the crane goes through the postures of `machines`."""
        times = self.time + np.linspace(0.0, SWEEP, len(machines))
        snapshots = [snapshot(each)._replace(time=time) for each, time in zip(machines, times, strict=True)]
        for each, time in zip(machines, times, strict=True):
            self.tell(time, each.positions)
        self.time += SWEEP
        for lidar in self.lidars:
            if not lidar.is_dead:
                self.insert(lidar, self.edit(lidar.sweep(snapshots)))

    def tell(self, time, positions):
        self.mapper.add_joints(time, np.where(self._heard, positions, np.nan))

    def insert(self, lidar, cloud):
        times = self.mapper.times(cloud)
        poses = self.mapper.poses(lidar.mount, times)
        with contextlib.suppress(InputError, SensorRefused):  # a blinded or a refused sensor's cloud
            self.mapper.insert(cloud, Placement(times, poses, poses), self.log, self.hang)

    def distances(self, places):
        grid = self.map.field().grid
        return np.array([point_distance(grid, *place) for place in np.reshape(places, (-1, 3))])

    def air(self):
        """The least distance that the map shows over all of its voxels well above the ground."""
        field = self.map.field()
        return field.grid.distances[:, :, round((GROUND_Z + 1.5 - field.grid.origin[2]) / 0.1) :].min()
