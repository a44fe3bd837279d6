"""Running nodes as child processes without `launch`, on this machine only. This file imports no ROS."""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.launching.stack import PACKAGE, NodeSpec
from tscvpsto_ros.ros.runtime.dds import PROFILE, PROFILE_VARIABLE, VERSION_2

# Above 101 the DDS ports run into Linux's ephemeral range; low numbers are the ones that people pick.
_DOMAINS = range(50, 102)
# Linux ends the node when its parent does, even a parent that was killed outright.
_START = (
    "import ctypes, signal, sys; ctypes.CDLL(None).prctl(1, signal.SIGTERM); "
    "from {package}.nodes.{executable} import main; sys.exit(main())"
)


@contextlib.contextmanager
def private_domain() -> Iterator[int]:
    """Keep this process and its children on this machine, in a ROS domain that no other such run holds."""
    before = dict(os.environ)
    with (
        socket.socket(socket.AF_UNIX) as claim,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home,
    ):
        for domain in random.sample(_DOMAINS, len(_DOMAINS)):
            if str(domain) != before.get("ROS_DOMAIN_ID"):
                # An abstract socket's name is a lock that leaves nothing behind.
                with contextlib.suppress(OSError):
                    claim.bind(f"\0{PACKAGE}-domain-{domain}")
                    break
        else:
            raise CraneError(ErrorCode.INTERNAL_ERROR, "every ROS domain is taken by another run")
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY"):
            os.environ.pop(name, None)
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        if before.get("ROS_DISTRO") == "humble":  # which knows no discovery range
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        # The user's own profile could name peers on the network.
        os.environ.pop(VERSION_2.variable, None)
        os.environ[PROFILE_VARIABLE] = str(PROFILE)
        # What the nodes remember must not reach the next run in this domain.
        os.environ["ROS_HOME"] = home
        try:
            yield domain
        finally:
            os.environ.clear()
            os.environ.update(before)


class NodeProcess(subprocess.Popen):
    """A running node, with its output in `log_file`. Start it from the main thread."""

    def __init__(self, spec: NodeSpec, log_file: Path) -> None:
        self.spec, self.log_file = spec, log_file
        command = [
            sys.executable,
            "-c",
            _START.format(package=PACKAGE, executable=spec.executable),
            "--ros-args",
        ]
        if spec.namespace:
            command += ["-r", f"__ns:=/{spec.namespace.strip('/')}"]
        if spec.params_file:
            command += ["--params-file", spec.params_file]
        # As launch_ros does it: only a later file that names the node in full is sure to take precedence.
        overrides = log_file.with_suffix(".yaml")
        name = "/".join(["", *filter(None, spec.namespace.split("/")), spec.executable])
        if spec.parameters:
            overrides.write_text(json.dumps({name: {"ros__parameters": spec.parameters}}, ensure_ascii=False))
            command += ["--params-file", str(overrides)]
        environment = {**os.environ, "ROS_LOG_DIR": str(log_file.parent / "ros"), "PYTHONUNBUFFERED": "1"}
        with open(log_file, "wb") as log:
            # In a session of its own, Ctrl-C reaches the parent alone, which ends the nodes in order.
            super().__init__(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    @property
    def output(self) -> str:
        """All that the node has printed so far."""
        return self.log_file.read_text(errors="replace")


def stop_all(processes: Iterable[NodeProcess]) -> None:
    """Ask each to end, and kill those that do not."""
    running = [process for process in processes if process.poll() is None]
    for process in running:
        process.terminate()
        process.send_signal(signal.SIGCONT)
    for process in running:
        try:
            process.wait(5.0)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
