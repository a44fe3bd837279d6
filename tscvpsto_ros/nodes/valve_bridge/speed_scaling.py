"""Finds a trajectory controller that may scale time, and so would not stop when the bridge dies.

At a scaling of 0, a `JointTrajectoryController` stays at a trajectory's start and keeps its velocities.
"""

from dataclasses import dataclass

from rcl_interfaces.srv import GetParameters
from rclpy.client import Client
from rclpy.parameter import parameter_value_to_python
from rclpy.task import Future

from tscvpsto_ros.ros.runtime.node import CraneNode

_PERIOD = 0.25  # s
_PATIENCE = 8  # periods until an unanswered request is made again
# The controller's parameters, with the values that leave its time alone.
_UNSCALED = {"speed_scaling.state_interface": "", "speed_scaling.initial_scaling_factor": 1.0}


@dataclass
class _Listener:
    """A node that subscribes to the trajectories."""

    name: str
    client: Client
    request: Future | None = None
    waited: int = 0
    scaling: str = ""


class SpeedScaling:
    """Asks each node that subscribes to `topic`. `fault` is safe to read from any thread."""

    def __init__(self, node: CraneNode, topic: str) -> None:
        self._node, self._topic, self.fault = node, node.resolve_topic_name(topic), ""
        self._listeners: dict[bytes, _Listener] = {}
        node.create_steady_timer(_PERIOD, self._look)

    def _look(self) -> None:
        node, listeners = self._node, self._listeners
        names = {
            bytes(end.endpoint_gid): f"{end.node_namespace.rstrip('/')}/{end.node_name}"
            for end in node.get_subscriptions_info_by_topic(self._topic)
            # Discovery may know a subscription before its node.
            if end.node_namespace.startswith("/")
        }
        for gone in listeners.keys() - names.keys():
            node.destroy_client(listeners.pop(gone).client)
        for key, name in names.items():
            if key not in listeners and name != node.get_fully_qualified_name():
                listeners[key] = _Listener(name, node.create_client(GetParameters, f"{name}/get_parameters"))
        for listener in listeners.values():
            # A factor stays after its publisher has gone.
            listener.scaling = listener.scaling or self._scaling_of(listener)
        faults = (
            f"{each.name} may scale its speed, as {each.scaling}; at a scaling of 0 it would drive on "
            "if the bridge died. Restart it without speed scaling"
            for each in listeners.values()
            if each.scaling
        )
        self.fault = next(faults, "")

    def _scaling_of(self, listener: _Listener) -> str:
        if self._node.count_publishers(f"{listener.name}/speed_scaling_input"):
            return "its speed_scaling_input has had a publisher"
        if listener.request is not None and listener.request.done():
            # A node without those parameters answers with none, or with unset ones.
            values = map(parameter_value_to_python, listener.request.result().values)
            for (name, unscaled), value in zip(_UNSCALED.items(), values, strict=False):
                if value not in (None, unscaled):
                    return f"its {name} is {value!r}"
        elif listener.client.service_is_ready():
            if listener.waited % _PATIENCE == 0:
                if listener.request is not None:
                    listener.client.remove_pending_request(listener.request)
                listener.request = listener.client.call_async(GetParameters.Request(names=list(_UNSCALED)))
            listener.waited += 1
        return ""
