"""The loader's side of `load_pile`."""

import time
from collections.abc import Callable

from geometry_msgs.msg import Pose
from rclpy.action.server import ServerGoalHandle
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from tscvpsto_msgs.action import LoadPile
from tscvpsto_msgs.msg import Returns
from tscvpsto_ros.loading.pile.grip import Grip
from tscvpsto_ros.loading.pile.job import PileJob, Step, Task
from tscvpsto_ros.loading.pile.sight import Sight
from tscvpsto_ros.loading.rig import Check
from tscvpsto_ros.nodes.loader.node_rig import NodeRig
from tscvpsto_ros.ros.conversion.messages import goal_to_pose
from tscvpsto_ros.ros.conversion.piles import area_from_message, glimpse_from_message
from tscvpsto_ros.ros.inputs.payload import PayloadInput
from tscvpsto_ros.ros.inputs.transforms import Frames
from tscvpsto_ros.ros.runtime.node import CraneNode


class PileServer:
    def __init__(self, node: CraneNode, rig: NodeRig, frames: Frames, payload: PayloadInput) -> None:
        self._node, self._rig, self._frames, self._payload = node, rig, frames, payload
        self._sight = Sight()
        self._grip: Grip | None = None  # that a job has left in the jaws
        self._returns: Subscription | None = None

    def listen(self) -> None:
        """Call it on the executor's thread. Until then the mapper is spared sending its returns."""
        self._returns = self._returns or self._node.create_subscription(
            Returns, "mapper/returns", self._hear, QoSProfile(depth=10)
        )

    def serve(
        self, handle: ServerGoalHandle, result: LoadPile.Result, check: Check, on_phase: Callable[[str], None]
    ) -> None:
        """Blocks, and fills in `result` whatever it raises."""

        def report(step: Step) -> None:
            on_phase(step.phase)
            tally = job.tally
            handle.publish_feedback(
                LoadPile.Feedback(phase=step.phase, grasps=tally.grasps, mass=tally.mass, next=_poses(step))
            )

        goal, began = handle.request, time.monotonic()
        source, destination = (
            area_from_message(area, self._frames.pose(area.center), name)
            for area, name in ((goal.source, "source"), (goal.destination, "destination"))
        )
        task = Task(source, destination, goal.max_mass)
        job = PileJob(self._node.crane, self._rig, self._sight, task, check, report)
        try:
            if goal.plan_only:
                result.next = _poses(job.preview())
            else:
                self._rig.client.await_servers(check)
                result.error_msg = self._run(job)
        finally:
            self._sight.watch()
            result.grasps, result.failed_grasps, result.left = (
                job.tally.grasps,
                job.tally.failures,
                job.tally.left,
            )
            result.mass, result.time = float(job.tally.mass), time.monotonic() - began

    def forget(self) -> None:
        """The jaws are empty, so whatever they hold next is none of a past job's."""
        self._grip = None

    def _run(self, job: PileJob) -> str:
        try:
            return job.run(self._payload.log(), self._grip)
        finally:
            self._grip = job.grip if self._payload.description != "none" else None

    def _hear(self, message: Returns) -> None:
        if glimpse := glimpse_from_message(message):
            self._sight.add(glimpse)


def _poses(step: Step) -> list[Pose]:
    return [goal_to_pose(pose) for pose in (step.grasp, step.place) if pose is not None]
