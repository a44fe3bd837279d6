"""What all nodes share: parameters, the crane file, clocks, diagnostics, and a clean start and end."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from tscvpsto_ros.crane.crane_file import load_crane
from tscvpsto_ros.errors import CraneError, ErrorCode
from tscvpsto_ros.ros.runtime.dds import loaded_version, profile_warning, release_warning
from tscvpsto_ros.ros.runtime.parameter_files import ros_arguments
from tscvpsto_ros.ros.runtime.parameters import Table, declare_parameters
from tscvpsto_ros.ros.runtime.priority import Priority, ask_for_real_time
from tscvpsto_ros.ros.runtime.without_gil import gil_warning, publish_without_gil

RELIABLE = QoSProfile(depth=10)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A best-effort subscriber matches every publisher.
SENSOR = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Health(NamedTuple):
    """One node's entry on /diagnostics. `level` is OK, WARN or ERROR."""

    level: bytes
    message: str
    values: Mapping[str, object]


class CraneNode(Node, Generic[Table]):
    """A node with its parameters in `params` and its crane file loaded into `crane`."""

    def __init__(self, name: str, table: type[Table]) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.params = declare_parameters(self, table)
        self.crane = load_crane(self.params.crane_file or None)
        self.base_frame = self.params.base_frame.lstrip("/")
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self.create_steady_timer(0.5, self._publish_diagnostics)
        profile = profile_warning(rclpy.get_rmw_implementation_identifier(), loaded_version())
        for warning in filter(
            None, (release_warning(os.environ.get("ROS_DISTRO", "")), profile, gil_warning())
        ):
            self.get_logger().warning(warning)

    def now(self) -> float:
        """The node's clock in seconds: simulated time under `use_sim_time`."""
        return self.get_clock().now().nanoseconds * 1e-9

    def create_steady_timer(self, period: float, callback: Callable[[], None]) -> Timer:
        """A timer that also fires while simulated time stands still."""
        return self.create_timer(period, callback, clock=self._steady_clock)

    def is_published(self, topic: str) -> bool:
        """Whether anyone publishes on a topic. Unlike `count_publishers`, this follows a remapping."""
        return bool(self.count_publishers(self.resolve_topic_name(topic)))

    def clock_mismatch(self, what: str, stamp: float) -> str:
        """Words for a stamp that does not fit this node's clock."""
        now, simulated = self.now(), str(self.get_parameter("use_sim_time").value).lower()
        return (
            f"{what} is stamped {stamp:.3f} s, but the {self.get_name()}'s clock reads {now:.3f} s "
            f"({abs(now - stamp):.2f} s apart); its use_sim_time is {simulated}, and all nodes need one clock"
        )

    def log_ending(self, code: int, message: str, is_expected: bool) -> None:
        """One line on how a goal or a move has ended. The recorder saves on one that is not expected."""
        line = f"{ErrorCode(code).name}: {message}"
        if is_expected:
            self.get_logger().info(line)
        else:
            self.get_logger().warning(line)

    def is_ready(self) -> bool:
        """Whether the node can serve now, or has waited long enough for what it needs."""
        return True

    def health(self) -> Health:
        """What to report on /diagnostics."""
        raise NotImplementedError

    def close(self) -> None:
        """Leave the crane safe and end any threads. Publishing still works here."""

    def _publish_diagnostics(self) -> None:
        level, message, values = self.health()
        status = DiagnosticStatus(level=level, message=message, hardware_id=self.crane.name)
        status.name = self.get_fully_qualified_name().lstrip("/")
        status.values = [
            KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
            for key, value in values.items()
        ]
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        # A frozen monitor must not hold up the valve watchdog's thread.
        publish_without_gil(self._diagnostics, array)


def run_node(make_node: Callable[[], CraneNode], priority: Priority | None = None) -> int:
    """Spin a node on one thread until it is told to end, and return the process's exit status."""
    node: CraneNode | None = None
    ending: list[int] = []

    def end(number: int, _: object) -> None:
        ending.append(number)
        # Compiling may take a minute, and until then there is nothing to leave safe.
        if node is None:
            sys.exit(0)

    # rclpy's own handlers would shut the context down before the node could say its last word.
    signal.signal(signal.SIGINT, end)
    signal.signal(signal.SIGTERM, end)
    try:
        with ros_arguments() as arguments:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except (CraneError, RuntimeError) as error:
        print(f"error: ROS cannot use these arguments: {error}", file=sys.stderr)
        return 2
    try:
        node = make_node()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        # A full collection over Numba's objects would pause a control loop for longer than its period.
        gc.collect()
        gc.freeze()
        if priority and not ask_for_real_time(priority):
            node.get_logger().info("Real-time priority is not allowed, so a busy computer may stop the crane")
        # The diagnostics timer bounds how long a signal waits here.
        while not (ending or node.is_ready()):
            executor.spin_once()
        node.get_logger().info("Ready")
        while not ending:
            executor.spin_once()
    except CraneError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        # A second Ctrl-C must not cut the way out short.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
