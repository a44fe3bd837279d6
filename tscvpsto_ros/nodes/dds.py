"""The Fast DDS profile that makes it repair a lost message quickly. This file imports no ROS."""

import contextlib
import os
from pathlib import Path

from tscvpsto_ros.resources import config_path

PROFILE_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
PROFILE = config_path("fastdds.xml")


def offer_profile() -> None:
    """Use the bundled profile in this process and its children, unless the user has named another."""
    if not os.environ.get(PROFILE_VARIABLE):
        os.environ[PROFILE_VARIABLE] = str(PROFILE)


def profile_warning() -> str:
    """What is wrong with the profile in use, if anything is."""
    path = os.environ.get(PROFILE_VARIABLE, "")
    with contextlib.suppress(OSError):
        if b"heartbeatPeriod" in Path(path).read_bytes():
            return ""
    return (
        f"{PROFILE_VARIABLE} names {path}, which sets no heartbeatPeriod. With Fast DDS a lost message, "
        f"even a request to brake, can then be 3 s late. Copy the data_writer from {PROFILE} into it."
    )
