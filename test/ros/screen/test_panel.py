"""The panel on an offscreen display, worked by mouse and keys, against the whole simulated stack."""

import contextlib
import math
import signal
import time

import numpy as np
import pytest
import rclpy
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point
from harness import TIMEOUT, despite_stalls, goal_message
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from stalls import Late
from std_srvs.srv import SetBool, Trigger
from visualization_msgs.msg import MarkerArray

from screen.rviz_user import CRANE, LOG, NAMESPACE, RVIZ
from tscvpsto_msgs.action import LoadLogs
from tscvpsto_msgs.msg import LogJob, Payload
from tscvpsto_ros.errors import ErrorCode, InputError
from tscvpsto_ros.nodes.panel.escape_key import EscapeKey
from tscvpsto_ros.nodes.panel.node import Panel
from tscvpsto_ros.nodes.panel.readout import Level
from tscvpsto_ros.nodes.panel.stop import StopState
from tscvpsto_ros.ros.launching.stack import NodeSpec

pytest.importorskip("PyQt5.QtWidgets", reason="PyQt5 cannot be loaded", exc_type=ImportError)
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest


class Desk:
    """The panel runs on this thread, and only while a test waits in `until`."""

    def __init__(self, operator):
        self.operator, self.ros, self.nodes = operator, operator.ros, operator.nodes
        self.panel, self.executor = Panel(), SingleThreadedExecutor()
        self.executor.add_node(self.panel)
        self.window, self.alone = self.panel.window, self.panel.window.headline.text()
        self.loader = ActionClient(self.ros.node, LoadLogs, "load_logs")
        self.until(lambda: all(each.fresh for each in self.panel.reports.nodes.values()))

    def until(self, condition):
        deadline = time.monotonic() + TIMEOUT
        while not (value := condition()):
            if time.monotonic() > deadline:
                shown = [field.text() for field in (self.window.headline, *self.window.rows.values())]
                raise Late(f"the panel shows {shown} and {self.window.refusal.toPlainText()!r}")
            self.executor.spin_once(timeout_sec=0.1)
        return value

    def sees(self, words, row=None):
        field = self.window.rows[row] if row else self.window.headline
        self.until(lambda: words in field.text())

    def click(self, button):
        # The window is brought up to date only ten times a second.
        self.until(lambda: self.window.refresh() or button.isEnabled())
        QTest.mouseClick(button, Qt.LeftButton)

    def reset(self):
        for process in self.nodes.values():
            process.send_signal(signal.SIGCONT)
        self.until(lambda: not (self.panel.reports.lost or self.panel.reports.is_moving))
        self.until(lambda: self.panel.stop.state is not StopState.PENDING)
        self.ros.wait_for(lambda: self.ros.call(Trigger, "valves/enable").success)
        self.ros.wait_for(lambda: self.ros.diagnostics["valve_bridge"].message == "enabled")
        self.window.refresh()
        self.until(self.window.close_button.isEnabled)

    def await_motion(self):
        before = self.operator.tip()
        self.until(lambda: math.dist(self.operator.tip(), before) > 0.1 or self._is_blocked())
        assert not self._is_blocked(), self.window.rows["Valves"].text()

    def _is_blocked(self):
        return not self.panel.reports.valves.last.enabled

    def await_stop(self):
        """By its joint states, the crane rests when the panel first says so."""
        self.sees("Stopped")
        before, count = self.operator.joints(), len(self.operator.states)
        self.until(lambda: len(self.operator.states) > count + 20)
        assert np.abs(self.operator.joints() - before).max() < 0.01


@pytest.fixture(scope="module")
def session(operator):
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as ending:
        patch.setenv("QT_QPA_PLATFORM", "offscreen")
        # It starts while the other tests run.
        operator.second_panel = operator.ros.start(NodeSpec("panel", "elsewhere"), wait=False)
        arguments = ["--ros-args", "-r", f"__ns:=/{NAMESPACE}"]
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        ending.callback(rclpy.shutdown)
        desk = Desk(operator)
        ending.callback(desk.panel.destroy_node)
        ending.callback(desk.panel.close)
        yield desk


@pytest.fixture
def desk(session):
    session.reset()
    return session


def test_it_shows_the_state_of_each_part_once_it_has_found_the_stack(desk):
    assert desk.alone == "No contact with the crane"
    desk.sees("At rest")
    expected = {"Valves": "Enabled", "Sensors": "No fault", "Map": "Static", "Tilt": "10°, by the IMU"}
    for row, words in expected.items():
        desk.sees(words, row)
    assert not desk.window.execute_button.isEnabled()


@despite_stalls
def test_a_held_button_jogs_the_tip_and_the_dial_pauses_it(desk):
    window, operator, start = desk.window, desk.operator, desk.operator.tip()
    desk.sees("% in reserve", "Tipping")
    window.dial.triggerAction(window.dial.SliderToMaximum)
    desk.until(lambda: window.speed.text() == "Speed 100 %" and window.jog_buttons["Up"].isEnabled())
    desk.panel.reports.refuse("panel", "an old refusal")
    QTest.mousePress(window.jog_buttons["Up"], Qt.LeftButton)
    try:
        desk.await_motion()
        desk.sees("Jogging")
        desk.until(lambda: window.refusal.toPlainText() == "")
        window.dial.triggerAction(window.dial.SliderToMinimum)
        desk.sees("At rest")
        assert window.jog_buttons["Up"].isDown()
    finally:
        QTest.mouseRelease(window.jog_buttons["Up"], Qt.LeftButton)
        window.dial.triggerAction(window.dial.SliderToMaximum)
        desk.until(lambda: desk.ros.value("tracker", "speed scale") == "1")
    way = operator.tip() - start
    assert way[2] > 0.1 and math.hypot(*way[:2]) < 0.1


def test_a_log_shows_in_the_load_chart_by_its_weight_times_its_reach(desk):
    def moment():
        return float(desk.window.rows["Load chart"].text().split()[-2])

    desk.sees("kNm", "Load chart")
    empty, lever = moment(), math.hypot(*desk.operator.tip()[:2]) + CRANE.geometry.pivot_offset
    desk.window.mass.setValue(4000.0)
    desk.click(desk.window.log_button)
    desk.sees("4 m x 0.3 m, 4000 kg", "Payload")
    desk.until(lambda: desk.window.rows["Load chart"].level is Level.BAD)
    assert moment() - empty == pytest.approx(4000 * 9.81 * lever / 1e3, abs=2.0)
    desk.window.mass.setValue(0.0)
    desk.click(desk.window.empty_button)
    desk.sees("None", "Payload")


@despite_stalls
def test_execute_needs_enabled_valves_and_the_stop_key_brakes_that_move(desk):
    desk.click(desk.window.block_button)
    desk.sees("Blocked: stopped on request", "Valves")
    desk.sees("Stopped")
    # Behind the last of the panel's own requests, which would take the preview away.
    desk.ros.call(Trigger, "goal_tool/stop")
    place = desk.operator.far_place()
    desk.operator.set_goal(*place, 0.0)
    desk.sees("enable the valves, then Execute", "Goal")
    assert not desk.window.execute_button.isEnabled()
    desk.click(desk.window.enable_button)
    desk.click(desk.window.execute_button)
    desk.await_motion()
    # A number box has the focus, and would take the key for itself.
    QTest.keyClick(desk.window.length, Qt.Key_Space)
    desk.window.refresh()
    assert desk.window.headline.text() == "Stopping"
    desk.await_stop()
    assert math.dist(desk.operator.tip()[:2], place) > 1.0
    assert "Enabled" in desk.window.rows["Valves"].text() and not desk.window.execute_button.isEnabled()


@despite_stalls
def test_esc_in_another_window_stops_a_move_and_leaves_a_preview_alone(desk, monkeypatch):
    presses, place = [], desk.operator.far_place()
    monkeypatch.setattr(EscapeKey, "was_pressed", lambda _: bool(presses and presses.pop()))
    # Behind the last of the panel's own requests, which would take the preview away.
    desk.ros.call(Trigger, "goal_tool/stop")
    desk.operator.set_goal(*place, 0.0)
    desk.sees("choose Execute", "Goal")
    desk.until(lambda: not desk.panel.reports.may_move_unseen)
    presses.append(True)
    desk.until(lambda: not presses)
    assert desk.panel.stop.state is not StopState.PENDING
    desk.click(desk.window.execute_button)
    desk.await_motion()
    desk.until(lambda: desk.panel.reports.is_moving)
    presses.append(True)
    desk.await_stop()
    assert math.dist(desk.operator.tip()[:2], place) > 1.0


def test_it_opens_beside_rviz_and_promises_no_key_that_it_cannot_hear(desk):
    assert desk.window.frameGeometry().right() < RVIZ["Window Geometry"]["X"]
    assert "only in this window" in desk.window.key_hint.text()


def test_another_clients_refusal_is_shown_in_full_and_never_as_markup(desk):
    place = desk.window.stop_button.geometry()
    result = desk.ros.result(goal_message(4.0, 0.0, 3.0, frame="<h1>yard</h1>"))
    assert "<h1>yard</h1>" in result.error_msg
    desk.until(lambda: result.error_msg in desk.window.refusal.toPlainText())
    fields = [desk.window.headline, *desk.window.rows.values()]
    assert {field.textFormat() for field in fields} == {Qt.PlainText}
    assert desk.window.stop_button.geometry() == place


@despite_stalls
def test_stop_halts_the_jaws_and_opening_them_then_takes_a_second_click(desk):
    desk.click(desk.window.close_button)
    desk.sees("Closing", "Grapple")
    QTest.keyClick(desk.window, Qt.Key_Escape, Qt.ShiftModifier)
    desk.sees("Stopped part of the way", "Grapple")
    desk.until(lambda: "the jaws were stopped" in desk.window.refusal.toPlainText())
    desk.click(desk.window.open_button)
    desk.click(desk.window.open_button)
    clicked_at = time.monotonic()
    desk.until(lambda: time.monotonic() > clicked_at + 0.6)
    assert "may fall" in desk.window.open_button.text() and "Stopped" in desk.window.rows["Grapple"].text()
    desk.click(desk.window.open_button)
    desk.until(lambda: desk.window.rows["Grapple"].text() == "Open")


@despite_stalls
def test_pressing_stop_ends_load_logs_though_the_goal_tool_is_frozen(desk):
    job, (x, y) = LogJob(log=Payload(length=3.0, diameter=0.3)), desk.operator.far_place()
    job.source.pose.position = job.destination.pose.position = Point(x=x, y=y, z=1.0)
    handle = desk.ros.send_goal(LoadLogs.Goal(logs=[job]), client=desk.loader)
    desk.await_motion()
    desk.nodes["goal_tool"].send_signal(signal.SIGSTOP)
    QTest.mousePress(desk.window.stop_button, Qt.LeftButton)
    desk.until(lambda: handle.status > GoalStatus.STATUS_CANCELING)
    desk.sees("Stopped\nNo contact with the goal tool")
    assert desk.window.rows["Load chart"].text() == "Unknown" and not desk.window.close_button.isEnabled()
    desk.nodes["goal_tool"].send_signal(signal.SIGCONT)
    QTest.mouseRelease(desk.window.stop_button, Qt.LeftButton)
    assert desk.ros.outcome(handle).result.error_code == ErrorCode.CANCELED


@despite_stalls
def test_stop_blocks_the_valves_when_no_tracker_brakes_what_drives_them(desk):
    def drive():
        message = JointState(name=CRANE.ros_joints.names, velocity=[0.05, 0.0, 0.0, 0.0, 0.0])
        message.header.stamp = desk.ros.node.get_clock().now().to_msg()
        joystick.publish(message)

    joystick = desk.ros.publisher(JointState, "joint_commands")
    timer = desk.ros.node.create_timer(0.03, drive)
    try:
        desk.sees("Working")
        desk.click(desk.window.stop_button)
        desk.sees("Stopped")
        assert desk.window.rows["Valves"].text() == "Blocked: stopped on request"
    finally:
        timer.cancel()


@despite_stalls
def test_a_silent_stack_is_shown_and_stop_is_not_called_done_until_it_answers(desk):
    for process in desk.nodes.values():
        process.send_signal(signal.SIGSTOP)
    desk.sees("No contact with the crane")
    assert {field.text() for field in desk.window.rows.values()} == {"Unknown"}
    desk.click(desk.window.stop_button)
    desk.sees("Stop is not confirmed")
    for process in desk.nodes.values():
        process.send_signal(signal.SIGCONT)
    desk.sees("Stopped")
    assert "Blocked" in desk.window.rows["Valves"].text()


@despite_stalls
def test_a_log_is_loaded_by_mouse_and_only_after_execute(desk):
    def log_position():
        place = logs[-1].markers[0].pose.position
        return [place.x, place.y, place.z]

    def choose():
        desk.click(window.load_button)
        desk.sees("Click a log of 2.5 m x 0.3 m", "Goal")
        operator.click(LOG[0] + 0.44, LOG[1] + 0.24, LOG[2] + 0.2)
        desk.sees("Click the log's place", "Goal")
        operator.click(*place)
        desk.sees("choose Execute", "Goal")

    operator, window, place = desk.operator, desk.window, [4.2, -1.7, -1.2]
    logs, before = desk.ros.listen(MarkerArray, "logs"), len(operator.trajectories)
    # Behind the last of the panel's own requests, which would end the loading.
    desk.ros.call(Trigger, "goal_tool/stop")
    if window.rows["Grapple"].text() != "Open":
        assert desk.ros.call(SetBool, "grapple", data=False).success
    window.length.setValue(2.5)
    choose()
    operator.click(-2.574, 1.5, 0.115)
    desk.until(lambda: "in the log's way" in window.refusal.toPlainText())
    assert not desk.ros.call(Trigger, "goal_tool/execute").success and operator.ball_color() == "red"
    operator.click(*place)
    names = [marker.ns for marker in operator.sees("choose Execute")[1:]]
    assert names == ["path", "posture", "path", "posture", "source", "place", "status"]
    assert not any(trajectory.points for trajectory in operator.trajectories[before:])

    desk.click(window.execute_button)
    desk.await_motion()
    desk.click(window.stop_button)
    desk.await_stop()
    assert window.load_button.text() == "Load a log" and not window.execute_button.isEnabled()
    assert math.dist(log_position(), LOG[:3]) < 0.05
    desk.ros.call(Trigger, "goal_tool/stop")

    choose()
    desk.click(window.execute_button)
    desk.sees("Loaded in", "Goal")
    assert math.dist(log_position(), (*place[:2], LOG[2])) < 0.2
    # The grapple is still around the log, where an ordinary move could not begin.
    desk.click(window.end_load_button)
    desk.sees("Waiting for a goal", "Goal")
    operator.set_goal(*place[:2], 0.0)
    desk.sees("with a straight lift first", "Goal")


def test_the_executable_heeds_no_other_namespace_and_ends_cleanly(desk):
    def headline():
        return next((each.message for each in heard if each.name == "elsewhere/panel"), None)

    heard, process = [], desk.operator.second_panel
    desk.ros.node.create_subscription(DiagnosticArray, "/diagnostics", lambda a: heard.extend(a.status), 50)
    assert desk.until(headline) == "No contact with the crane"
    process.terminate()
    assert process.wait(60) == 0


def test_without_a_screen_it_says_so(desk, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(InputError, match="DISPLAY is not set"):
        Panel()
