"""Recordings as MCAP files with ROS 2's profile, in a folder whose size is bounded."""

import contextlib
import shutil
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from mcap.reader import make_reader
from mcap.writer import Writer

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import replace_file

MAX_BYTES = 1_500_000_000  # of a file, and of what it unpacks to
CAUSE = "cause.txt"  # the attachment that says why it was saved
_SPARED = 200_000_000  # bytes that are left to whatever else writes to the disk
_PATTERN = "recording-*.mcap"


class Topic(NamedTuple):
    name: str
    type: str  # such as sensor_msgs/msg/JointState
    definition: str  # as in a .msg file, with those of its parts after it


class Entry(NamedTuple):
    time: int  # nanoseconds since the epoch
    topic: Topic
    data: bytes  # CDR


class Recording(NamedTuple):
    """Of the topics that were asked for, by the last part of their names."""

    messages: dict[str, list[bytes]]
    attachments: dict[str, bytes]


def save(folder: Path, entries: Iterable[Entry], attachments: Mapping[str, bytes], most_bytes: int) -> Path:
    """Write a new file, and delete the oldest until all fit `most_bytes`. Or raise `InputError`."""
    now = time.time()
    path = (
        folder / f"recording-{time.strftime('%Y%m%d-%H%M%S', time.gmtime(now))}-{int(now % 1 * 1e3):03}.mcap"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if (free := shutil.disk_usage(folder).free) < _SPARED:
            raise OSError(f"its disk has only {free / 1e6:.0f} MB left")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    with replace_file(path) as draft:
        write(draft, entries, attachments)
    with contextlib.suppress(OSError):
        used = path.stat().st_size
        for old in sorted(set(folder.glob(_PATTERN)) - {path}, reverse=True):
            if (used := used + old.stat().st_size) > most_bytes:
                old.unlink()
    return path


def write(path: Path, entries: Iterable[Entry], attachments: Mapping[str, bytes]) -> None:
    with open(path, "wb") as file:
        writer, channels = Writer(file), dict[Topic, int]()
        writer.start(profile="ros2", library="tscvpsto_ros")
        for stamp, topic, data in sorted(entries, key=lambda entry: entry.time):
            if topic not in channels:
                schema = writer.register_schema(topic.type, "ros2msg", topic.definition.encode())
                channels[topic] = writer.register_channel(
                    topic.name, "cdr", schema, {"offered_qos_profiles": ""}
                )
            writer.add_message(channels[topic], stamp, data, stamp)
        for name, data in attachments.items():
            writer.add_attachment(0, 0, name, "text/plain", data)
        writer.finish()


def read(path: str | Path, topics: Iterable[str]) -> Recording:
    """Raises `InputError` for a file that is no whole MCAP file, or is past the size limit."""
    messages: dict[str, list[bytes]] = {topic: [] for topic in topics}
    try:
        with open(path, "rb") as file:
            _check_size(Path(path).stat().st_size)
            reader = make_reader(file, validate_crcs=True)
            if (summary := reader.get_summary()) is None:
                raise ValueError("it has no summary; `mcap recover` writes one")
            _check_size(sum(chunk.uncompressed_size for chunk in summary.chunk_indexes))
            names = [
                each.topic for each in summary.channels.values() if each.topic.split("/")[-1] in messages
            ]
            for _, channel, message in reader.iter_messages(names, log_time_order=False) if names else ():
                messages[channel.topic.split("/")[-1]].append(message.data)
            return Recording(messages, {each.name: each.data for each in reader.iter_attachments()})
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except Exception as error:
        # The library and its decompressors each have errors of their own.
        raise InputError(
            f"{path}: not an MCAP file that can be read: {error or type(error).__name__}"
        ) from None


def text_of(data: bytes) -> str:
    """Of a serialized std_msgs/String."""
    size = int.from_bytes(data[4:8], "little" if data[1:2] == b"\1" else "big")
    return data[8 : 8 + size].rstrip(b"\0").decode(errors="replace")


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it is past the limit of {MAX_BYTES / 1e6:.0f} MB")
