"""What `tscvpsto check` says of the figures that a crane file marks as assumed."""

import os

from tscvpsto_ros.crane.assumed import describe_assumed
from tscvpsto_ros.files.text import read_text


def assumed_lines(path: str) -> list[str]:
    """For the valid crane file at `path`."""
    if not os.path.isfile(path):
        return ["\nA pipe can be read only once, so the figures that it marks as assumed are not listed."]
    return describe_assumed(read_text(path))
