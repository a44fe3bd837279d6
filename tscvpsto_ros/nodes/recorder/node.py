"""The `recorder` node: keeps the last minute, and saves it on every fault and on request."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from rcl_interfaces.msg import Log
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from tscvpsto_msgs import msg
from tscvpsto_ros.errors import InputError
from tscvpsto_ros.nodes.recorder.faults import Faults
from tscvpsto_ros.nodes.recorder.map_fetch import MapFetch
from tscvpsto_ros.nodes.recorder.ring import Ring, Watched
from tscvpsto_ros.recording import mcap_file, move_case
from tscvpsto_ros.resources import config_path
from tscvpsto_ros.ros.inputs.speed_scale import APPLIED
from tscvpsto_ros.ros.runtime.memory import own_folder
from tscvpsto_ros.ros.runtime.node import OK, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import Parameters, parameter

_TOPICS = (
    Watched("joint_states", JointState),
    Watched("joint_commands", JointState),
    Watched("joint_trajectory", JointTrajectory),
    Watched("contact_window", msg.ContactWindow),
    Watched(move_case.TOPIC, String, holds=True),
    Watched("tracker_journal", String),
    Watched("tracker_status", msg.TrackerStatus),
    Watched("tracker_sensor_status", msg.SensorStatus),
    Watched("bridge_sensor_status", msg.SensorStatus),
    Watched("valve_status", msg.ValveStatus),
    Watched("grapple_status", msg.GrappleStatus, is_latched=True, holds=True),
    Watched("load_estimate", msg.LoadEstimate),
    Watched("payload", msg.Payload, holds=True),
    Watched(APPLIED, Float64, is_latched=True, holds=True),
    Watched("keep_out", msg.KeepOut, holds=True),
    Watched("jog", TwistStamped),
    Watched("jog_joints", JointState),
    Watched("/diagnostics", DiagnosticArray),
    Watched("/rosout", Log),
)
# All in seconds.
_POLL_PERIOD, _AFTERMATH = 0.2, 2.0


@dataclass(frozen=True)
class RecorderParameters(Parameters):
    folder: str = parameter("", "Where recordings go; empty means tscvpsto_ros/recordings under ROS_HOME")
    span: float = parameter(60.0, "The seconds that a recording goes back", within=(5.0, 300.0))
    disk_limit: float = parameter(1000.0, "Megabytes, past which the oldest are deleted", within=(0.01, 1e6))


class Recorder(CraneNode[RecorderParameters]):
    """It only listens, so nothing that goes wrong here stops the crane."""

    def __init__(self) -> None:
        super().__init__("recorder", RecorderParameters)
        own = own_folder() / "recordings" / self.get_namespace().strip("/")
        self._folder = Path(self.params.folder or own).expanduser().absolute()
        crane_file = Path(self.params.crane_file or config_path("crane.yaml"))
        name = "crane.json" if crane_file.suffix.lower() == ".json" else "crane.yaml"
        self._attachments = {name: crane_file.read_bytes()}
        self._rings = [Ring(self, watched, self.params.span) for watched in _TOPICS]
        faults = Faults(self.get_namespace())
        self._alarms = {
            "tracker_status": faults.of_tracker,
            "valve_status": faults.of_valves,
            "/rosout": faults.of_log,
        }
        self._map = MapFetch(self)
        self._due_at, self._cause, self._last, self._failure = math.inf, "", "", ""
        self.create_service(Trigger, "~/save", self._serve)
        self.create_steady_timer(_POLL_PERIOD, self._watch)

    def health(self) -> Health:
        values = {"kept (MB)": sum(ring.size for ring in self._rings) / 1e6, "last file": self._last}
        return Health(WARN, self._failure, values) if self._failure else Health(OK, "recording", values)

    def close(self) -> None:
        if self._due_at < math.inf:
            self._save()
        self._map.close()

    def _watch(self) -> None:
        self._poll()
        if self._map.has_ended() and time.monotonic() > self._due_at:
            self._save()

    def _poll(self) -> None:
        for ring in self._rings:
            news, alarm = ring.poll(), self._alarms.get(ring.watched.name)
            if alarm and (cause := alarm(news)) and self._due_at == math.inf:
                self._due_at, self._cause = time.monotonic() + _AFTERMATH, cause
                self._map.begin()

    def _serve(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._map.begin()
        while not self._map.has_ended():
            time.sleep(0.02)
        self._poll()
        response.success = self._write("on request")
        response.message = self._failure or self._last
        return response

    def _save(self) -> None:
        self._due_at = math.inf
        self._write(f"after a fault ({self._cause})")

    def _write(self, why: str) -> bool:
        entries = [entry for ring in self._rings for entry in ring.entries()]
        first = min((entry.time for entry in entries), default=time.time_ns())
        entries += [entry._replace(time=first) for entry in self._map.entries]
        attachments = {**self._attachments, mcap_file.CAUSE: why.encode()}
        try:
            path = mcap_file.save(self._folder, entries, attachments, round(self.params.disk_limit * 1e6))
        except InputError as error:
            self._failure = f"nothing was saved {why}: {error}"
            self.get_logger().warning(self._failure)
            return False
        self._last, self._failure = str(path), ""
        self.get_logger().info(f"Saved {path} {why}")
        return True


def main() -> int:
    return run_node(Recorder)
