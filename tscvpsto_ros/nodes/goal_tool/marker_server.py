"""The server's side of RViz's interactive marker protocol, for one marker."""

from rclpy.node import Node
from rclpy.qos import QoSProfile
from visualization_msgs.msg import InteractiveMarker, InteractiveMarkerUpdate
from visualization_msgs.srv import GetInteractiveMarkers

QOS = QoSProfile(depth=100)


class MarkerServer:
    """Serves `update` and `get_interactive_markers` under `namespace`."""

    def __init__(self, node: Node, namespace: str) -> None:
        self._name, self._sequence = node.get_fully_qualified_name(), 0
        self.markers: list[InteractiveMarker] = []
        self._updates = node.create_publisher(InteractiveMarkerUpdate, f"{namespace}/update", QOS)
        node.create_service(GetInteractiveMarkers, f"{namespace}/get_interactive_markers", self._list)

    @property
    def is_watched(self) -> bool:
        return bool(self._updates.get_subscription_count())

    def show(self, marker: InteractiveMarker) -> None:
        # RViz starts afresh if a number is skipped, and drops a server that moves a marker it has not seen.
        self.markers, self._sequence = [marker], self._sequence + 1
        self._updates.publish(
            InteractiveMarkerUpdate(
                server_id=self._name,
                seq_num=self._sequence,
                type=InteractiveMarkerUpdate.UPDATE,
                markers=self.markers,
            )
        )

    def _list(
        self, _: GetInteractiveMarkers.Request, response: GetInteractiveMarkers.Response
    ) -> GetInteractiveMarkers.Response:
        response.sequence_number, response.markers = self._sequence, self.markers
        return response
