"""The figures that only control and simulation need: the crane file's `dynamics` and `valves` sections."""

from dataclasses import dataclass

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.kinematics import JOINTS

# In model units the first turns like the arm and is 0 where the hanging link continues the arm's line, so
# the outward swing is q6 + q2 + q3 - π/2. The second is 0 in the boom's plane and grows towards more slew.
PASSIVE_JOINTS = ("swing_out", "swing_across")
SENSORS = (*JOINTS, *PASSIVE_JOINTS)
VALVES = (*JOINTS, "grapple")
GRAVITY = 9.81


@dataclass(frozen=True, eq=False)
class Hanging:
    """What hangs from the tip. Pairs are the two passive joints; triples are link, rotator and grapple."""

    names: tuple[str, ...]  # in ROS messages, where ROS value = scale * model + offset
    scale: Floats
    offset: Floats
    viscous: Floats  # N m s/rad
    coulomb: Floats  # N m
    link_length: float  # m between the two joints
    masses: Floats  # kg
    drops: Floats  # m from the tip down to each centre of mass
    gyration: float  # m: the grapple's radius of gyration about any axis through its centre of mass


@dataclass(frozen=True, eq=False)
class Valves:
    """Arrays have shape (6,), in the order of VALVES."""

    numbers: tuple[int, ...]  # on the bus
    rated_flow: Floats  # m³/s at a full command
    dead_band: Floats  # the share of the command's range that passes no oil
    open_time: float  # s from neutral to full stroke
    close_time: float  # s back
    timeout: float  # s without a command after which a valve blocks
    report_period: float  # s
    grapple_volume: Floats  # (2,) m³ to close the jaws, by extending, and to open them


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Arrays of shape (5,) have one entry for each actuated joint.

    The oil turns a valve's velocity u into a force: dτ/dt = k (u − q̇), of which τ − d q̇ drives the joint.
    A servo is a drive that closes its own loop. It carries the weight without sinking and has one resonance
    in every posture, so its k = ω² and d = 2 ζ ω are for each unit of inertia.
    """

    dead_time: Floats  # s
    lag: Floats  # s
    stiffness: Floats  # k in N m/rad or N/m; for a servo in 1/s²
    damping: Floats  # d in N m s/rad or N s/m; for a servo in 1/s
    is_servo: bool  # the file gives `resonance` and `damping_ratio`
    link_masses: Floats  # kg: column, boom, arm, outer and inner telescope; 0 for a stage that it lacks
    noise: Floats  # (7,) rad or m: standard deviation of each position sensor, the passive joints last
    hanging: Hanging
    valves: Valves
