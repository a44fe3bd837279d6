"""Real nodes in processes of their own, and a client node in this one to talk to them."""

import contextlib
import functools
import gc
import inspect
import re
import threading
import time
import warnings

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from stalls import Late, StallMeter, is_lateness

from tscvpsto_msgs.action import PlanToPose
from tscvpsto_ros.ros.conversion.messages import yaw_to_quaternion
from tscvpsto_ros.ros.launching.processes import NodeProcess, private_domain, stop_all
from tscvpsto_ros.ros.launching.stack import NodeSpec
from tscvpsto_ros.ros.runtime.node import RELIABLE

# A node's first start compiles its kernels.
START_TIMEOUT = 600.0
TIMEOUT = 60.0
# The simulator's names for the touches that loading needs.
_LOADING = re.compile(r"(grapple|log) on (ground|bed|log \d+)")


def goal_message(x, y, z, yaw=0.0, frame="crane_base", **fields):
    goal = PlanToPose.Goal(**fields)
    goal.target.header.frame_id = frame
    goal.target.pose.position = Point(x=float(x), y=float(y), z=float(z))
    goal.target.pose.orientation = yaw_to_quaternion(yaw)
    return goal


def memory(process, key="VmRSS"):
    """A process's resident memory in MB, or with "VmHWM" its peak."""
    with open(f"/proc/{process.pid}/status") as status:
        return next(int(line.split()[1]) * 1024 / 1e6 for line in status if line.startswith(key))


def despite_stalls(test):
    """For a test whose first argument has `ros` and `reset()`: run it again if `ros.excuses` its failure."""

    @functools.wraps(test)
    def run(**fixtures):
        rig = fixtures[next(iter(inspect.signature(test).parameters))]
        for attempts_left in (2, 1, 0):
            rig.ros.begin_attempt()
            try:
                return test(**fixtures)
            except AssertionError as failure:
                if not (attempts_left and rig.ros.excuses(failure)):
                    raise
                rig.reset()

    return run


class Ros:
    """`node` spins on a background thread. Every wait is on a condition, and fails with the nodes' logs."""

    def __init__(self, folder, domain, namespace=""):
        self.folder, self.namespace = folder, namespace
        self.processes, self.stalls = [], StallMeter()
        # A full collection of all that earlier tests left would pause the drivers and relays in this process.
        gc.freeze()
        self.context = rclpy.Context()
        rclpy.init(
            args=[], context=self.context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO
        )
        self.node = rclpy.create_node("test_client", namespace=namespace, context=self.context)
        self.diagnostics, self.last_ending = {}, ""
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note_diagnostics, 50)
        self.action = ActionClient(self.node, PlanToPose, "plan_to_pose")
        self._services = {}
        self._ending = False
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def start(self, node, wait=True, params_file="", **parameters):
        """Start a NodeSpec, or an executable by name, and wait until its diagnostics arrive."""
        spec = node if isinstance(node, NodeSpec) else NodeSpec(node, self.namespace, str(params_file))
        self.diagnostics.pop(spec.executable, None)
        log_file = self.folder / f"{len(self.processes)}-{spec.executable}.log"
        self.processes.append(process := NodeProcess(spec.with_parameters(**parameters), log_file))
        if wait:
            self.wait_until_ready(process)
        return process

    def start_all(self, specs):
        """Start several at once; returns the processes by executable."""
        processes = {spec.executable: self.start(spec, wait=False) for spec in specs}
        for process in processes.values():
            self.wait_until_ready(process)
        return processes

    def wait_until_ready(self, process):
        name = process.spec.executable
        self.wait_for(
            lambda: process.poll() is not None or ("Ready" in process.output and name in self.diagnostics),
            f"{name} to start",
            START_TIMEOUT,
        )
        assert process.poll() is None, process.output

    def wait_for_inputs(self, nodes=("planner", "tracker")):
        """Each node discovers the joint states and the map in its own time."""
        ages = [(node, f"{name} age (s)") for node in nodes for name in ("joint", "map")]
        for node, key in ages:
            self.wait_for(lambda node=node, key=key: self.value(node, key) != "inf", f"the {node}'s {key}")

    def wait_for(self, condition, what="a condition", timeout=TIMEOUT):
        """The condition's first true value."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > deadline:
                logs = "".join(f"\n--- {p.log_file.name}\n{p.output[-3000:]}" for p in self.processes)
                raise Late(f"waited {timeout:g} s for {what}{logs}")
            time.sleep(0.005)
        return value

    def wait(self, future, what="an answer", timeout=TIMEOUT):
        self.wait_for(future.done, what, timeout)
        return future.result()

    def listen(self, message_type, topic, qos=RELIABLE):
        """A list that the topic's messages are appended to."""
        messages = []
        self.node.create_subscription(message_type, topic, lambda message: messages.append(message), qos)
        return messages

    def publisher(self, message_type, topic, qos=RELIABLE, subscribers=1):
        """A publisher that has matched that many subscribers."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait_for(lambda: publisher.get_subscription_count() >= subscribers, f"subscribers to {topic}")
        return publisher

    def call(self, service_type, name, **fields):
        if name not in self._services:
            self._services[name] = self.node.create_client(service_type, name)
        self.wait_for(self._services[name].service_is_ready, f"the service {name}")
        return self.wait(self._services[name].call_async(service_type.Request(**fields)), name)

    def send_goal(self, goal, on_feedback=None, client=None):
        """The accepted goal's handle."""
        client = client or self.action
        self.wait_for(client.server_is_ready, "the planner's action")
        handle = self._request(lambda: client.send_goal_async(goal, on_feedback), "the goal to be accepted")
        assert handle.accepted
        return handle

    def outcome(self, handle, timeout=TIMEOUT):
        """The terminal `status` and the `result`."""
        outcome = self._request(handle.get_result_async, "the goal to end", timeout)
        self.last_ending = getattr(outcome.result, "error_msg", "")
        return outcome

    def cancel(self, handle):
        return self._request(handle.cancel_goal_async, "the cancel request to be answered")

    def result(self, goal):
        return self.outcome(self.send_goal(goal)).result

    def value(self, node, key):
        """The text that a node last reported under `key` on /diagnostics."""
        return next(entry.value for entry in self.diagnostics[node].values if entry.key == key)

    def begin_attempt(self):
        self.stalls.take()
        self.last_ending = ""

    def excuses(self, failure):
        """Whether a stall since `begin_attempt` explains an AssertionError, or a goal's `error_msg`.

        A starved node stops the crane, as it must. That is no excuse for a wrong result or for a contact.
        """
        stalls = self.stalls.take()
        if not (stalls and is_lateness(failure, self.last_ending)) or self._has_had_contact():
            return False
        warnings.warn(f"excused by a stall of {max(stalls):.2f} s: {failure}", stacklevel=2)
        return True

    def _has_had_contact(self):
        if (before := self.diagnostics.get("crane_sim")) is None:
            return False
        # The last report may be older than the contact. A simulator that has been killed sends no other.
        with contextlib.suppress(Late):
            self.wait_for(lambda: self.diagnostics.get("crane_sim") is not before, timeout=3.0)
        seen = {entry.key: entry.value for entry in self.diagnostics.get("crane_sim", before).values}
        touches = [each for each in seen["touched"].split(", ") if each and not _LOADING.fullmatch(each)]
        return bool(touches or int(seen["self contacts"]) or int(seen["end stop hits"]))

    def close(self):
        stop_all(self.processes)
        self.stalls.close()
        self._ending = True
        self._executor.wake()
        self._thread.join()
        for client in list(self.node.waitables):
            client.destroy()
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def _request(self, send, what, timeout=TIMEOUT):
        # rclpy's action client drops an answer that another thread takes before the request is on its books.
        return self.wait(self.wait(self._executor.create_task(send), what), what, timeout)

    def _note_diagnostics(self, array):
        for status in array.status:
            self.diagnostics[status.name.split("/")[-1]] = status

    def _spin(self):
        while not self._ending:
            self._executor.spin_once(timeout_sec=0.2)


@contextlib.contextmanager
def ros_session(folder, namespace=""):
    """A `Ros` in a domain of its own. Nodes join the session opened last. None may print a traceback."""
    with private_domain() as domain:
        ros = Ros(folder, domain, namespace)
        try:
            yield ros
        finally:
            ros.close()
    for process in ros.processes:
        assert "Traceback" not in process.output or getattr(process, "may_raise", False), process.output
