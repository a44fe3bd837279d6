"""Reading and validating a crane file's `dynamics` and `valves` sections."""

from collections.abc import Sequence

import numpy as np

from tscvpsto_ros.arrays import Floats
from tscvpsto_ros.crane.absent import absent_dynamics, absent_valves
from tscvpsto_ros.crane.body import Body
from tscvpsto_ros.crane.dynamics import PASSIVE_JOINTS, Dynamics, Hanging, Valves
from tscvpsto_ros.files.document import Section

OIL, SERVO = ("stiffness", "damping"), ("resonance", "damping_ratio")
STIFFNESS_RANGE, DAMPING_RANGE = (10.0, 1e9), (0.1, 1e9)
RESONANCE_RANGE, DAMPING_RATIO_RANGE = (0.3, 100.0), (0.02, 2.0)


def read_ros_joints(
    joints: dict[str, Section], taken: Sequence[str] = ()
) -> tuple[tuple[str, ...], Floats, Floats]:
    """The names, scales and offsets that `joints` have in ROS messages. Other joints have `taken`."""
    names = tuple(section.text("name", joint) for joint, section in joints.items())
    scales = np.array([section.number("scale", 1.0) for section in joints.values()])
    for section, name, scale in zip(joints.values(), names, scales, strict=True):
        if not name or not name.isprintable() or (*taken, *names).count(name) > 1:
            section.fail("name", f"each joint needs a printable name of its own, got {name!r}")
        if abs(scale) < 1e-9:
            section.fail("scale", "must not be 0")
    return names, scales, np.array([section.number("offset", 0.0) for section in joints.values()])


def read_dynamics(document: Section, taken: Sequence[str], body: Body) -> Dynamics:
    """Read `dynamics` and `valves`, if they are there. The actuated joints have the names `taken`."""
    valves = (
        _read_valves(document.section("valves")) if "valves" in document else absent_valves(document.file)
    )
    if "dynamics" not in document:
        if "capacity" in document:
            document.fail(
                "dynamics", "missing; the capacity needs its masses, as it includes the crane's weight"
            )
        if clash := set(taken) & set(PASSIVE_JOINTS):
            document.fail("joints", f"without dynamics, {min(clash)} is the name of a passive joint")
        return absent_dynamics(document.file, body, valves)
    section = document.section("dynamics")
    section.allow("dead_time", "lag", *OIL, *SERVO, "link_masses", "noise", "hanging")
    stiffness, damping, is_servo = _read_springs(section)
    return Dynamics(
        dead_time=_numbers(section, "dead_time", 5, 0.0, 0.5, "s"),
        lag=_numbers(section, "lag", 5, 0.0, 1.0, "s"),
        stiffness=stiffness,
        damping=damping,
        is_servo=is_servo,
        link_masses=_read_link_masses(section),
        noise=_numbers(section, "noise", 7, 0.0, 0.05, "rad or m"),
        hanging=_read_hanging(section.section("hanging"), taken),
        valves=valves,
    )


def _read_springs(section: Section) -> tuple[Floats, Floats, bool]:
    """k, d and `is_servo`, from whichever pair of keys the file has."""
    of_oil, of_servo = ([key for key in keys if key in section] for keys in (OIL, SERVO))
    if of_oil and of_servo:
        cause = "give either stiffness and damping, or resonance and damping_ratio"
        section.fail(of_servo[0], f"cannot stand beside {of_oil[0]}; {cause}")
    if of_servo:
        omega = 2 * np.pi * _numbers(section, "resonance", 5, *RESONANCE_RANGE, "Hz")
        return omega**2, 2 * omega * _numbers(section, "damping_ratio", 5, *DAMPING_RATIO_RANGE, ""), True
    stiffness = _numbers(section, "stiffness", 5, *STIFFNESS_RANGE, "N m/rad or N/m")
    return stiffness, _numbers(section, "damping", 5, *DAMPING_RANGE, "N m s/rad or N s/m"), False


def _numbers(section: Section, key: str, count: int, least: float, most: float, unit: str) -> Floats:
    values = section.numbers(key, count)
    if values.min() < least or values.max() > most:
        section.fail(
            key, f"each must be from {least:g} to {f'{most:g} {unit}'.strip()}, got {values.tolist()}"
        )
    return values


def _number(section: Section, key: str, least: float, most: float, unit: str) -> float:
    value = section.number(key)
    if not least <= value <= most:
        section.fail(key, f"must be from {least:g} to {most:g} {unit}, got {value:g}")
    return value


def _read_link_masses(section: Section) -> Floats:
    masses = _numbers(section, "link_masses", 5, 0.0, 2e4, "kg")
    if min(*masses[:3], masses[3:].sum()) < 1.0:
        cause = "column, boom, arm and the telescope as a whole must each weigh 1 kg or more"
        section.fail("link_masses", f"{cause}, got {masses.tolist()}")
    return masses


def _read_hanging(section: Section, taken: Sequence[str]) -> Hanging:
    section.allow(*PASSIVE_JOINTS, "link_length", "masses", "drops", "gyration")
    joints = [
        section.section(key).allow("name", "scale", "offset", "viscous", "coulomb") for key in PASSIVE_JOINTS
    ]
    names, scale, offset = read_ros_joints(dict(zip(PASSIVE_JOINTS, joints, strict=True)), taken)
    link_length = _number(section, "link_length", 0.0, 5.0, "m")
    drops = _numbers(section, "drops", 3, 0.0, 10.0, "m")
    if drops[1] < link_length or drops[2] < link_length + 0.1:
        section.fail("drops", f"rotator and grapple must hang below the link's {link_length:g} m")
    return Hanging(
        names=names,
        scale=scale,
        offset=offset,
        viscous=np.array([_number(joint, "viscous", 0.0, 1e4, "N m s/rad") for joint in joints]),
        coulomb=np.array([_number(joint, "coulomb", 0.0, 1e4, "N m") for joint in joints]),
        link_length=link_length,
        masses=_numbers(section, "masses", 3, 0.1, 1e4, "kg"),
        drops=drops,
        gyration=_number(section, "gyration", 0.02, 3.0, "m"),
    )


def _read_valves(section: Section) -> Valves:
    times = ("open_time", "close_time", "timeout", "report_period")
    section.allow("numbers", "rated_flow", "dead_band", *times, "grapple")
    numbers = section.numbers("numbers", 6, range(6))
    if len(set(numbers) & set(range(16))) < 6:
        section.fail("numbers", f"expected six different whole numbers from 0 to 15, got {numbers.tolist()}")
    grapple = section.section("grapple").allow("area", "stroke")
    return Valves(
        numbers=tuple(int(number) for number in numbers),
        rated_flow=_numbers(section, "rated_flow", 6, 1e-6, 0.1, "m³/s"),
        dead_band=_numbers(section, "dead_band", 6, 0.0, 0.6, "of the stroke"),
        open_time=_number(section, "open_time", 0.001, 2.0, "s"),
        close_time=_number(section, "close_time", 0.001, 2.0, "s"),
        timeout=_number(section, "timeout", 0.1, 2.0, "s"),
        report_period=_number(section, "report_period", 0.01, 1.0, "s"),
        grapple_volume=_numbers(grapple, "area", 2, 1e-5, 0.2, "m²")
        * _number(grapple, "stroke", 0.01, 3.0, "m"),
    )
