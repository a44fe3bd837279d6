"""The Fast DDS profile that the nodes rely on, and warnings where it cannot act. This file imports no ROS."""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

from tscvpsto_ros.resources import config_path


class FastDds(NamedTuple):
    """The names that differ between its major versions. Neither reads the other's profile."""

    library: str
    variable: str
    profile: Path
    heartbeat: str


VERSION_2 = FastDds(
    "libfastrtps.so", "FASTRTPS_DEFAULT_PROFILES_FILE", config_path("fastdds.xml"), "heartbeatPeriod"
)
VERSION_3 = FastDds(
    "libfastdds.so", "FASTDDS_DEFAULT_PROFILES_FILE", config_path("fastdds3.xml"), "heartbeat_period"
)
# What the profile asks for, in bytes.
RECEIVE_BUFFER = 4194304

_LATE_REPAIR = "a lost message, even a request to brake, can be 3 s late"
_LOCKS = "a process that dies or freezes can hold this node up through shared memory"


def installed_version(library_path: str) -> FastDds:
    """The Fast DDS that a value of LD_LIBRARY_PATH leads to. The wheels need none, and have version 2."""
    folders = [Path(folder) for folder in library_path.split(os.pathsep) if folder]
    found = (
        each for folder in folders for each in (VERSION_2, VERSION_3) if any(folder.glob(f"{each.library}*"))
    )
    return next(found, VERSION_2)


_INSTALLED = installed_version(os.environ.get("LD_LIBRARY_PATH", ""))
PROFILE_VARIABLE, PROFILE = _INSTALLED.variable, _INSTALLED.profile


def offer_profile() -> None:
    """Use the bundled profile in this process and its children, unless the user has named another."""
    if not _variable_in_use(_INSTALLED):
        os.environ[PROFILE_VARIABLE] = str(PROFILE)


def loaded_version() -> FastDds:
    """The Fast DDS in this process, once a node exists."""
    with contextlib.suppress(OSError):
        libraries = Path("/proc/self/maps").read_bytes()
        for version in (VERSION_2, VERSION_3):
            if f"/{version.library}".encode() in libraries:
                return version
    return _INSTALLED


def profile_warning(middleware: str, version: FastDds) -> str:
    """What is lost with the rmw implementation `middleware` and the profile in use, if anything is."""
    if not middleware.startswith("rmw_fastrtps"):
        return (
            f"The middleware is {middleware}, which has not been tried, and takes no Fast DDS profile. "
            "So nothing ensures that a lost request to brake is sent again within 0.1 s, that no frozen "
            "process holds this node up through shared memory, or that the sockets have room for a cloud. "
            "Set that up in its own configuration, or use RMW_IMPLEMENTATION=rmw_fastrtps_cpp."
        )
    variable, text = _variable_in_use(version) or version.variable, b""
    path = os.environ.get(variable, "")
    with contextlib.suppress(OSError):
        text = Path(path).read_bytes()
    risks = {version.heartbeat: _LATE_REPAIR, "useBuiltinTransports": _LOCKS}
    gaps = [f"sets no {key}, so {risk}" for key, risk in risks.items() if key.encode() not in text]
    if not gaps:
        return ""
    advice = f"Copy the settings from {version.profile}."
    return f"{variable} names {path or 'no file'}, which {', and '.join(gaps)}. {advice}"


def release_warning(distro: str) -> str:
    """Words for a value of ROS_DISTRO other than Jazzy's. The wheels set none."""
    if distro in ("", "jazzy"):
        return ""
    lost = (
        " Its rclpy does not say who sent a message or when, so a second publisher of the same joints is "
        "found only if it differs widely, and of several latched payloads an old one may count."
    )
    return f"Only ROS 2 Jazzy has been tried, and this is {distro}.{lost * (distro == 'humble')}"


def _variable_in_use(version: FastDds) -> str:
    """ROS passes the old variable on to version 3 too."""
    return next((name for name in (version.variable, VERSION_2.variable) if os.environ.get(name)), "")


def buffer_warning(limit_file: Path = Path("/proc/sys/net/core/rmem_max")) -> str:
    """Words for a kernel that grants less than the profile's receive buffer, or none if it grants it all."""
    with contextlib.suppress(OSError):
        if (limit := int(limit_file.read_text())) < RECEIVE_BUFFER:
            return (
                f"Best-effort messages above about {2 * limit // 1000} kB are often lost. "
                f"Raise the limit with: sudo sysctl -w net.core.rmem_max={RECEIVE_BUFFER}"
            )
    return ""
