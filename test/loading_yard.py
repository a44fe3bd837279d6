"""One loading cycle beside the truck, in lockstep, with one fault, judged by the simulator's true state."""

import dataclasses
import functools
import math

import numpy as np

from tscvpsto_ros import CraneError, ErrorCode, Log, Planner, load_crane, scene_field
from tscvpsto_ros.control.tracker import Tracker
from tscvpsto_ros.crane.grapple import JawState
from tscvpsto_ros.crane.kinematics import tip_pose
from tscvpsto_ros.crane.load import Holding
from tscvpsto_ros.drives.bank import ValveBank
from tscvpsto_ros.loading.cycle import Cycle
from tscvpsto_ros.loading.rig import Job
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.sim.loading_rig import LockstepRig
from tscvpsto_ros.sim.lockstep import Lockstep
from tscvpsto_ros.sim.machine import LooseLog, SimulatedCrane
from tscvpsto_ros.world.field import DistanceField
from tscvpsto_ros.world.scene import Capsule, Scene, load_scene

CRANE, TRUCK = load_crane(), load_scene(config_path("scenes/truck.yaml"))
BED, CAB, VOXEL, TAPER = 0.115, -6.234, 0.15, 0.01
FAULTS = {
    "missing": "no log lies at the source",
    "aside": "it lies 0.4 m off",
    "cold": "the jaws start shut, and get 25 to 60 % of their oil",
    "lost": "the jaws lose their oil in mid-carry",
    "high": "the destination is 2.9 m above the bed",
    "gap": "it is above a log that never came",
    "stowaway": "the jaws hold a log from the start, and nobody knows",
    "rail": "the map has a rail 0.3 m above the log's end",
    "body": "the map has a body where that end would come down",
    "occupied": "the map has a log at the destination",
    "slip": "the log slips 0.3 to 0.6 m along the jaws",
    "heavy": "it is five times as heavy as stated",
    "long": "it is 6 m long",
    "stump": "a stump that the map lacks stands under the log's way down",
    "crooked": "it is gripped 0.2 m off its middle",
    "rolls": "the truck rolls on by 1.2 m during the fetch",
}


@dataclasses.dataclass
class Result:
    fault: str
    code: ErrorCode = ErrorCode.OK
    message: str = ""
    loaded: int = 0
    miss: float = math.inf  # m between the log and its destination, seen from above; inf unless it lies free
    fall: float = 0.0  # m by which the log came down from where the loader began to open the jaws
    touch: float = 0.0  # m/s
    knock: float = 0.0  # with those of the jaws' strokes
    touched: set = dataclasses.field(default_factory=set)
    mass: float = 0.0  # kg
    weighed: float = math.nan  # kg, as the jaws open
    empty_after: float = math.nan  # m of the tip's way until an empty grab was known
    lost_after: float = math.nan  # s until a loss was, or the blow of its fall
    time: float = 0.0

    @property
    def is_miscounted(self):
        return self.loaded > (self.miss < 0.6)


@functools.cache
def fixed_field():
    return scene_field(TRUCK, CRANE, VOXEL)


def along(pose, distance, aside=0.0, up=0.0):
    cos, sin = math.cos(pose[3]), math.sin(pose[3])
    return pose[:3] + [distance * cos - aside * sin, distance * sin + aside * cos, up]


def draw_job(rng):
    """The stated mass is that of 800 kg/m³, and the true log has 450 to 1,000 before the simulator's draw."""
    log, bearing = Log(rng.uniform(3.0, 4.2), rng.uniform(0.2, 0.38)), rng.uniform(1.0, 2.0)
    radius, yaw = rng.uniform(5.0, 6.8), bearing + math.pi / 2 + rng.uniform(-0.6, 0.6)
    source = [radius * math.cos(bearing), radius * math.sin(bearing), TRUCK.ground_z + log.diameter / 2, yaw]
    # Its rounded end is 0.3 to 0.6 m from the cab.
    place = [
        CAB + rng.uniform(0.3, 0.6) + (log.length + log.diameter) / 2,
        rng.uniform(-0.1, 0.8),
        BED + log.diameter / 2,
        0.0,
    ]
    return Job(np.array(source), np.array(place), log), dataclasses.replace(
        log, mass=log.mass * rng.uniform(0.56, 1.25)
    )


class Yard:
    def __init__(
        self, seed, fault="", build="identified", efforts=False, jaw_sensor=False, job=None, swing=True
    ):
        rng = np.random.default_rng(seed)
        self.job, wood = draw_job(rng)
        if job:
            self.job, wood = job, job.log
        self.result, (source, place, log), side = Result(fault), self.job, rng.choice([-1, 1])
        start = np.array([rng.uniform(0.6, 2.6), 0.9, 1.6, 0.8, 0.0])
        end, lying = (
            0.4 * log.length * side,
            along(source, 0.2 * side * (fault == "crooked"), 0.4 * side * (fault == "aside")),
        )
        wood = dataclasses.replace(wood, mass=5 * log.mass) if fault == "heavy" else wood
        wood = Log(6.0, log.diameter) if fault == "long" else wood
        loose = [LooseLog(wood, lying if fault != "missing" else (9.0, -3.0, source[2]), source[3], TAPER)]
        over = log.diameter / 2 + 0.35
        self.mapped = {
            "rail": [Capsule(along(source, end, -1.5, over), along(source, end, 1.5, over), 0.05, "rail")],
            "body": [
                Capsule(*(along(place, end, y, 0.17 - log.diameter / 2) for y in (-0.6, 0.6)), 0.17, "body")
            ],
        }.get(fault, [])
        unmapped = [Capsule(along(place, end, 0, -0.3), along(place, end, 0, 0.6), 0.15, "stump")] * (
            fault == "stump"
        )
        if fault == "occupied":
            loose.append(LooseLog(log, place[:3].copy(), place[3]))
        place[2] += {"high": 2.9, "gap": log.diameter}.get(fault, 0.0)
        scene = dataclasses.replace(TRUCK, capsules=(*TRUCK.capsules, *self.mapped, *unmapped))
        held = wood if fault == "stowaway" else None
        self.machine = SimulatedCrane(CRANE, scene, start, held, loose, seed, build=build)
        self.result.mass = self.machine.log_masses[0]
        self.watched = len(loose) if held else 0
        tracker = Tracker(CRANE, solve_budget=math.inf, swing_sensors=swing)
        tracker.set_gravity((0.0, 0.0, -1.0))
        self.loop = Lockstep(self.machine, ValveBank(CRANE), tracker)
        self.loop.has_efforts, self.loop.has_jaw_sensor = efforts, jaw_sensor
        if fault == "cold":
            self.machine.leak_jaws(-1.0)
            self.machine.jaw_gain = rng.uniform(0.25, 0.6)
        self.delay, self.slip = rng.uniform(2.5, 4.5), side * rng.uniform(0.3, 0.6)
        self.phase, self.since, self.way, self.tip, self.top, self.struck = "", 0.0, 0.0, None, None, None
        self.lay = self.machine.log_poses()
        self.map, self.held_until = (None, None), math.nan
        planner = Planner(CRANE) if swing else Planner(CRANE).without_swing_sensors()
        self.rig = LockstepRig(self.loop, planner, self.survey, self.on_step)

    def survey(self):
        """The logs that lie. One in the jaws stays where it lay, until it has been lifted."""
        now = self.machine.log_poses()
        self.lay = [
            pose if index != self.machine.held and not self.loop.bank.jaws.may_hold else self.lay[index]
            for index, pose in enumerate(now)
        ]
        poses = [
            lay for index, lay in enumerate(self.lay) if index != self.machine.held or now[index][1][2] < -0.7
        ]
        key = np.round([centre for _, centre, _ in poses], 1).tolist()
        if key != self.map[0]:
            logs = [
                Capsule(c - a * log.length / 2, c + a * log.length / 2, log.diameter / 2)
                for log, c, a in poses
            ]
            grid = scene_field(Scene(TRUCK.ground_z, capsules=(*logs, *self.mapped)), CRANE, VOXEL).grid
            self.map = (
                key,
                DistanceField(
                    grid.origin, VOXEL, np.minimum(grid.distances, fixed_field().grid.distances), True
                ),
            )
        return self.map[1]

    def locate(self, _):
        """The log lies on the ground, and its place rolls along."""
        shift = [1.2 * (self.result.fault == "rolls" and self.loop.now < 3.0), 0.0, 0.0, 0.0]
        return Job(self.job.source + shift, self.job.destination, self.job.log)

    def report(self, _, phase, outcome):
        self.phase, self.since, self.way = phase, self.loop.now, 0.0
        if phase == "releasing":
            self.result.weighed = self.loop.tracker.weighing.weight.mass

    def on_step(self):
        machine, result, weighing, now = self.machine, self.result, self.loop.tracker.weighing, self.loop.now
        tip = tip_pose(CRANE.geometry, machine.positions[:5])[:3]
        self.way, self.tip = self.way + math.dist(tip, tip if self.tip is None else self.tip), tip
        height = machine.log_poses()[self.watched][1][2]
        if self.loop.bank.jaws.state is JawState.OPENING and machine.held is not None and self.top is None:
            self.top = height
        if self.top is not None:
            result.fall = max(result.fall, self.top - height)
            self.top = None if self.loop.bank.jaws.state is JawState.CLOSING else self.top
        if self.phase == "carrying" and now > self.since + self.delay:
            self.struck = self.struck or now
            if result.fault == "lost" and now < self.struck + 1.2:
                machine.leak_jaws(0.1)
            if result.fault == "slip" and now < self.struck + 0.49:
                machine.slip_log(self.slip / 10)
        if machine.held is not None:
            self.held_until = now
        is_missed = self.phase == "carrying" and weighing.weight.state is Holding.EMPTY
        if is_missed and math.isnan(result.empty_after) and math.isnan(self.held_until):
            result.empty_after = self.way
        # A log that falls onto something is felt as a blow before it is missed.
        is_felt = is_missed or self.loop.tracker.monitor.fault
        if result.fault == "lost" and is_felt and machine.held is None and math.isnan(result.lost_after):
            result.lost_after = now - self.held_until

    def run(self):
        result, machine = self.result, self.machine
        try:
            for result.time in Cycle(CRANE, self.rig, self.locate, lambda: None, self.report).load(1, False):
                result.loaded += 1
        except CraneError as error:
            result.code, result.message = error.code, error.message
        for _ in range(20):
            self.rig.step()
        _, centre, _ = machine.log_poses()[0]
        if machine.held is None and centre[2] > min(BED, self.job.destination[2] - 0.5):
            result.miss = math.dist(centre[:2], self.job.destination[:2])
        result.touch, result.touched = machine.hardest_touch, machine.touched
        result.knock = machine.hardest_knock
        return result
