"""The `panel` node: the operator's window, served on the node's one thread."""

import os
import signal
import time

from tscvpsto_ros.errors import InputError
from tscvpsto_ros.nodes.panel import readout
from tscvpsto_ros.nodes.panel.commands import Commands
from tscvpsto_ros.nodes.panel.driving import Driving
from tscvpsto_ros.nodes.panel.escape_key import EscapeKey
from tscvpsto_ros.nodes.panel.reports import Reports
from tscvpsto_ros.nodes.panel.stop import Stop, StopState
from tscvpsto_ros.ros.runtime.node import OK, WARN, CraneNode, Health, run_node
from tscvpsto_ros.ros.runtime.parameters import Parameters

# In seconds: how long a click or a key may wait, and how often the window is brought up to date.
_INPUT_PERIOD, _REFRESH_PERIOD = 0.02, 0.1
_ENDING_TIME = 4.0  # `ros2 launch` allows 5 s
_DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


class Panel(CraneNode[Parameters]):
    """It reads no crane file of its own, so it can run on any computer."""

    def __init__(self) -> None:
        # Qt would abort the process.
        if not any(os.environ.get(name) for name in _DISPLAYS):
            raise InputError("the panel needs a screen, but DISPLAY is not set")
        try:
            from PyQt5.QtWidgets import QApplication

            from tscvpsto_ros.nodes.panel.window import Window
        except ImportError as error:
            remedy = 'sudo apt install python3-pyqt5, or pip install ".[panel]"'
            raise InputError(f"the panel needs PyQt5 ({error}): {remedy}") from None
        super().__init__("panel", Parameters)
        self._application = QApplication.instance() or QApplication(["panel"])
        self.reports = Reports(self)
        self.stop = Stop(self, self.reports)
        commands = Commands(self, self.reports, self.stop)
        is_on_screen = QApplication.platformName().startswith(("xcb", "wayland"))
        self._escape = EscapeKey(os.environ.get("DISPLAY", "") if is_on_screen else "")
        title = f"Crane {self.get_namespace()}".rstrip("/ ")
        self.window = Window(
            title, self.reports, self.stop, commands, Driving(self, self.reports), self._escape
        )
        self.window.show()
        self._is_ending = False
        self.create_steady_timer(_INPUT_PERIOD, self._take_input)
        self.create_steady_timer(_REFRESH_PERIOD, self._refresh)

    def health(self) -> Health:
        is_blind = self.reports.lost or not self.reports.has_contact
        words = readout.headline(self.reports, self.stop).text.replace("\n", ". ")
        return Health(WARN if is_blind else OK, words, {})

    def close(self) -> None:
        """The crane does not move on once its Stop has gone."""
        self._is_ending, deadline = True, time.monotonic() + _ENDING_TIME
        if self.reports.is_moving:
            self.stop.press()
        while self.stop.state is StopState.PENDING and time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=_INPUT_PERIOD)
        self.window.close()
        self._escape.close()

    def _take_input(self) -> None:
        # At rest, Esc in another window means only what it does there, such as putting down RViz's tool.
        if self._escape.was_pressed() and (self.reports.is_moving or self.reports.may_move_unseen):
            self.stop.press()
        self._application.processEvents()
        if not (self.window.isVisible() or self._is_ending):
            signal.raise_signal(signal.SIGTERM)

    def _refresh(self) -> None:
        self.stop.watch()
        self.window.refresh()


def main() -> int:
    return run_node(Panel)
