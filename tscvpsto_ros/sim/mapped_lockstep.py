"""The lockstep loop with simulated LiDARs and the real mapper in place of the perfect map."""

import math
from collections.abc import Sequence

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.body import Log
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.errors import CraneError
from tscvpsto_ros.loading.pile.sight import Glimpse, Sight
from tscvpsto_ros.sim.lidar import Lidar, Recorder
from tscvpsto_ros.sim.lockstep import TICK, Lockstep
from tscvpsto_ros.sim.machine import SimulatedCrane
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.mapping.cloud_mapper import Cloud, CloudMapper, Placement


class MappedLockstep(Lockstep):
    """The tracker gets a new map every `map_period` seconds. The mapper hears the noisy joint sensors.

    A `sight` is given the mapper's returns. Of the scene, the stack is told only the zones.

    Attributes:
        log: what the mapper is told that the grapple carries.
        dropped: why the mapper dropped the last cloud; empty if it did not.
    """

    def __init__(
        self,
        machine: SimulatedCrane,
        bank: ValveBank,
        tracker: Tracker,
        lidars: Sequence[Lidar],
        mapper: CloudMapper,
        log: Log | None = None,
        map_period: float = 0.5,
        sight: Sight | None = None,
    ) -> None:
        self._sight, self._zones = sight, machine.shapes().keep_out
        self._field: DistanceField | None = None  # until the next cloud
        self.lidars, self.mapper, self.log, self.dropped = list(lidars), mapper, log, ""
        self._recorder, self._map_period, self._mapped_at = Recorder(), map_period, machine.time
        self._waiting: list[tuple[Lidar, Cloud]] = []
        super().__init__(machine, bank, tracker)

    def publish(self) -> DistanceField:
        """Make the map now, and give it to the tracker."""
        self._field = field = self._field or self.mapper.map.field().keeping_out(self._zones)
        self._mapped_at = self.now
        self.tracker.set_field(field)
        return field

    def step(self, duration: float | None = None) -> None:
        """As in `Lockstep`, with a new map first if one is due."""
        if not self.tracker.idle and self.now - self._mapped_at >= self._map_period - TICK / 2:
            self.publish()
        super().step(duration)

    def _control(self) -> Floats:
        command = super()._control()
        if not self.tracker.swing_sensors and (angles := self.tracker.passive_joints) is not None:
            self.mapper.add_modelled_swing(self.now, angles)
        return command

    def _sense(self) -> None:
        # The tracker and the mapper must hear the same samples, and each can be drawn only once.
        for stamp, readings in self.machine.measure():
            positions = np.where(self.heard, readings, math.nan)
            self.tracker.measure(stamp, positions, self.now - stamp)
            self.bank.measure(self.now, positions, self.now - stamp)
            self.mapper.add_joints(stamp, positions)
        if snapshots := self._recorder.watch(self.machine):
            # By the end of the next sweep, the joints of a cloud's time have come if they ever will.
            self._map_waiting(all_of_them=True)
            self._waiting = [(lidar, lidar.sweep(snapshots)) for lidar in self.lidars if not lidar.is_dead]
        self._map_waiting()

    def _map_waiting(self, all_of_them: bool = False) -> None:
        while self._waiting and (all_of_them or self.mapper.has_joints_for(self._waiting[0][1])):
            (lidar, cloud), self._field = self._waiting.pop(0), None
            try:
                times = self.mapper.times(cloud)
                poses = self.mapper.poses(lidar.mount, times)
                returns = self.mapper.insert(
                    cloud, Placement(times, poses, poses), self.log, self.tracker.hang
                )
                if self._sight:
                    self._sight.add(Glimpse(returns.stamp, returns.off_crane(), self.mapper.grip(returns)))
                self.dropped = ""
            except CraneError as error:
                self.dropped = error.message
