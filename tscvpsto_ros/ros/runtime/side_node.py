"""A hidden node with a socket of its own, for a topic whose messages are large.

All of a context's subscriptions share one socket and the thread that reads it. A large map overflows that
socket, and the joint states, stops and clock that come meanwhile are lost or late.
"""

import rclpy
from rclpy.node import Node


class SideNode(Node):
    """`_OWNER_PURPOSE`, beside `owner`. It knows no remappings, so give it names that the owner resolved."""

    def __init__(self, owner: Node, purpose: str) -> None:
        context = rclpy.Context()
        context.init([], initialize_logging=False, domain_id=owner.context.get_domain_id())
        super().__init__(
            f"_{owner.get_name()}_{purpose}",
            context=context,
            namespace=owner.get_namespace(),
            enable_rosout=False,
            start_parameter_services=False,
        )

    def close(self) -> None:
        self.destroy_node()
        self.context.shutdown()
