"""What a node must still know after a restart: small JSON files under ROS_HOME."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rclpy.node import Node

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.files.output import replace_file

_VERSION = 1
MAX_BYTES = 4096


def own_folder() -> Path:
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "tscvpsto_ros"


class Memory:
    """One file, which the nodes of one domain and namespace share."""

    def __init__(self, node: Node, name: str) -> None:
        domain = f"domain-{node.context.get_domain_id()}"
        self.path = own_folder() / domain / node.get_namespace().strip("/") / f"{name}.json"
        self._logger = node.get_logger()
        # A slow disk must not hold up a control step.
        self._writer = ThreadPoolExecutor(1, "memory")
        self._latest: dict[str, Any] | None = None

    def read(self) -> dict[str, Any]:
        """Empty if nothing was ever written. Raises `InputError` for a file that is damaged."""
        try:
            with open(self.path, "rb") as file:
                data = file.read(MAX_BYTES + 1)
            if len(data) > MAX_BYTES:
                raise InputError(f"{self.path} is larger than the limit of {MAX_BYTES} bytes")
            content = json.loads(data)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"{self.path} cannot be read: {error}") from None
        if not isinstance(content, dict) or content.pop("version", None) != _VERSION:
            raise InputError(f"{self.path} is not a file of version {_VERSION}")
        if not content:
            raise InputError(f"{self.path} holds nothing but its version")
        return content

    def write(self, content: dict[str, Any]) -> None:
        """Replace the file soon, unless this node has just written the same."""
        if content != self._latest:
            self._latest = content
            self._writer.submit(self._store, content)

    def _store(self, content: dict[str, Any]) -> None:
        if content is not self._latest:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with replace_file(self.path) as draft:
                draft.write_text(json.dumps({"version": _VERSION, **content}) + "\n")
        except (OSError, InputError) as error:
            self._logger.warning(f"a restart will not remember this: {error}", throttle_duration_sec=60.0)
