"""The Fast DDS profile that the nodes rely on, and warnings where it cannot act. This file imports no ROS."""

import contextlib
import os
from pathlib import Path

from tscvpsto_ros.resources import config_path

PROFILE_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
PROFILE = config_path("fastdds.xml")
# What the profile asks for, in bytes.
RECEIVE_BUFFER = 4194304

_RISK_WITHOUT = {
    "heartbeatPeriod": "a lost message, even a request to brake, can be 3 s late",
    "useBuiltinTransports": "a process that dies or freezes can hold this node up through shared memory",
}


def offer_profile() -> None:
    """Use the bundled profile in this process and its children, unless the user has named another."""
    if not os.environ.get(PROFILE_VARIABLE):
        os.environ[PROFILE_VARIABLE] = str(PROFILE)


def profile_warning() -> str:
    """What is wrong with the profile in use, if anything is."""
    path, text = os.environ.get(PROFILE_VARIABLE, ""), b""
    with contextlib.suppress(OSError):
        text = Path(path).read_bytes()
    gaps = [f"sets no {key}, so {risk}" for key, risk in _RISK_WITHOUT.items() if key.encode() not in text]
    if not gaps:
        return ""
    return f"{PROFILE_VARIABLE} names {path}, which {', and '.join(gaps)}. Copy the settings from {PROFILE}."


def buffer_warning(limit_file: Path = Path("/proc/sys/net/core/rmem_max")) -> str:
    """Words for a kernel that grants less than the profile's receive buffer, or none if it grants it all."""
    with contextlib.suppress(OSError):
        if (limit := int(limit_file.read_text())) < RECEIVE_BUFFER:
            return (
                f"Best-effort messages above about {2 * limit // 1000} kB are often lost. "
                f"Raise the limit with: sudo sysctl -w net.core.rmem_max={RECEIVE_BUFFER}"
            )
    return ""
