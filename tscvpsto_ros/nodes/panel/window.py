"""The panel's window. It opens no dialog, since one would stand between the operator and Stop."""

from collections.abc import Callable

from PyQt5.QtCore import QEvent, QObject, Qt
from PyQt5.QtGui import QKeyEvent
from PyQt5.QtWidgets import (
    QApplication,
    QDoubleSpinBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from tscvpsto_ros.crane.body import MAX_LOG_DIAMETER, MAX_LOG_LENGTH, MAX_LOG_MASS
from tscvpsto_ros.nodes.panel import readout
from tscvpsto_ros.nodes.panel.commands import Commands
from tscvpsto_ros.nodes.panel.driving import JOGS, Driving
from tscvpsto_ros.nodes.panel.escape_key import EscapeKey
from tscvpsto_ros.nodes.panel.readout import Level, Line
from tscvpsto_ros.nodes.panel.reports import Reports
from tscvpsto_ros.nodes.panel.stop import Stop

_STOP_KEYS = (Qt.Key.Key_Escape, Qt.Key.Key_Space)
# Text and ground. What is in order has no colour, so that what is not stands out.
_COLOURS = {
    Level.UNKNOWN: ("#5c6166", "#e4e6e8"),
    Level.GOOD: ("#16191c", "#ffffff"),
    Level.ACTIVE: ("#ffffff", "#1c5fb0"),
    Level.CAUTION: ("#16191c", "#ffd54a"),
    Level.BAD: ("#7a0c0c", "#ffd0cc"),
}
_STYLE = """
QWidget { background: #f0f1f2; color: #16191c; font-size: 14px; }
QPlainTextEdit, QDoubleSpinBox { background: #ffffff; }
QDoubleSpinBox { min-height: 30px; }
QPushButton { background: #ffffff; border: 1px solid #6b7177; border-radius: 4px; min-height: 34px; }
QPushButton:pressed { background: #c9cdd1; }
QPushButton#execute { background: #17703a; color: #ffffff; font-size: 20px; min-height: 48px; }
QPushButton:disabled, QPushButton#execute:disabled { background: #e4e6e8; color: #8a9096; border: none; }
QPushButton#stop {
    background: #c8102e; color: #ffffff; border-radius: 8px;
    font-size: 44px; font-weight: bold; min-height: 120px;
}
QPushButton#stop:pressed { background: #7a0c0c; }
QLabel#headline { font-size: 17px; font-weight: bold; }
"""


class Window(QWidget):
    """Call `refresh` regularly. Stop keeps its place and size, whatever the messages say."""

    def __init__(
        self,
        title: str,
        reports: Reports,
        stop: Stop,
        commands: Commands,
        driving: Driving,
        escape: EscapeKey,
    ) -> None:
        super().__init__(None, Qt.WindowType.WindowStaysOnTopHint)
        self._reports, self._stop, self._commands, self._escape = reports, stop, commands, escape
        self.stop_button = _button("STOP", name="stop")
        # A click ends only when the button is let go, and not at all if the mouse has slipped off it.
        self.stop_button.pressed.connect(stop.press)
        self.key_hint, self.headline = _Field(), _Field("headline")
        self.execute_button = _button("Execute", commands.execute, "execute")
        self.enable_button = _button("Enable valves", commands.enable)
        self.block_button = _button("Block valves", stop.block_valves)
        self.close_button = _button("Close grapple", commands.close_jaws)
        self.open_button = _button("Open grapple", commands.open_jaws)
        self.length = _number_box(" m", MAX_LOG_LENGTH, 4.0, 0.1, 1)
        self.diameter = _number_box(" m", MAX_LOG_DIAMETER, 0.3, 0.01, 2)
        self.mass = _number_box(" kg", MAX_LOG_MASS, 0.0, 10.0, 0)
        for box in (self.length, self.diameter, self.mass):
            box.valueChanged.connect(lambda _: self._on_new_size())
        self.load_button = _button("Load a log", lambda: commands.begin_loading(*self._log_size()))
        self.pile_button = _button("Load a pile", commands.begin_pile)
        self.end_load_button = _button("End loading", commands.end_loading)
        self.log_button = _button("Set log", lambda: commands.set_payload(*self._log_size()))
        self.empty_button = _button("Set empty", lambda: commands.set_payload(0.0, 0.0, 0.0))
        self._driving, self.speed, self.dial = driving, _Field(), QSlider(Qt.Orientation.Horizontal)
        self.dial.setRange(0, 100)
        self.dial.setValue(100)
        self.dial.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        # Only what the operator does is sent, and not what `refresh` sets.
        self.dial.actionTriggered.connect(lambda _: driving.set_scale(self.dial.sliderPosition() / 100))
        self.jog_buttons = {name: _button(name) for name in JOGS}
        for button in self.jog_buttons.values():
            button.pressed.connect(self._jog)
            button.released.connect(self._jog)
        self.rows = {row: _Field() for row in readout.rows(reports)}
        self.refusal = QPlainTextEdit()
        self._lay_out()
        self.setWindowTitle(title)
        self.setStyleSheet(_STYLE)
        # config/crane.rviz opens RViz beside this.
        self.resize(440, 1000)
        self.move(0, 0)
        self.refresh()
        # On the application, so that no widget with the focus can keep a key to itself.
        if application := QApplication.instance():
            application.installEventFilter(self)

    def refresh(self) -> None:
        reports, commands = self._reports, self._commands
        self.headline.show_line(readout.headline(reports, self._stop))
        for title, line in readout.rows(reports).items():
            self.rows[title].show_line(line)
        keys = (
            "Esc stops a move from any window" if self._escape.is_heard else "Esc stops only in this window"
        )
        self.key_hint.setText(f"{keys}. This is no emergency stop.")
        if (refusal := readout.last_refusal(reports)) != self.refusal.toPlainText():
            self.refusal.setPlainText(refusal)
        self.execute_button.setEnabled(commands.may_execute)
        is_loading = commands.is_in_loading_mode
        wood = "pile" if commands.is_in_pile_mode else "log"
        self.execute_button.setText(f"Execute: load the {wood}" if is_loading else "Execute")
        self.load_button.setText("Pick the log again" if is_loading and wood == "log" else "Load a log")
        self.pile_button.setEnabled(commands.may_load)
        self.load_button.setEnabled(commands.may_load)
        self.end_load_button.setEnabled(is_loading and commands.may_load)
        self.enable_button.setEnabled(commands.may_enable)
        self.close_button.setEnabled(commands.may_move_jaws)
        self.open_button.setEnabled(commands.may_move_jaws)
        self.open_button.setText("A log may fall. Open?" if commands.awaits_confirmation else "Open grapple")
        self.log_button.setEnabled(commands.may_set_payload)
        self.empty_button.setEnabled(commands.may_set_payload)
        self.speed.show_line(readout.speed(reports))
        if (scale := self._driving.scale) is not None and not self.dial.isSliderDown():
            self.dial.setValue(round(100 * scale))
        for button in self.jog_buttons.values():
            button.setEnabled(self._driving.may_jog)
        self._jog()

    def eventFilter(self, _: QObject | None, event: QEvent | None) -> bool:
        if (
            isinstance(event, QKeyEvent)
            and event.type() == QEvent.Type.KeyPress
            and event.key() in _STOP_KEYS
        ):
            if not event.isAutoRepeat():
                self._stop.press()
            return True
        return False

    def _jog(self) -> None:
        self._driving.hold(next((name for name, button in self.jog_buttons.items() if button.isDown()), ""))

    def _log_size(self) -> tuple[float, float, float]:
        return self.length.value(), self.diameter.value(), self.mass.value()

    def _on_new_size(self) -> None:
        """A preview must not outlive the size that it was made for. Typing 0.3 passes through 0."""
        length, diameter, mass = self._log_size()
        if self._commands.is_in_loading_mode and not self._commands.is_in_pile_mode and length and diameter:
            self._commands.begin_loading(length, diameter, mass)

    def _lay_out(self) -> None:
        for field in (self.key_hint, self.headline):
            field.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.key_hint.setStyleSheet("font-size: 12px; color: #5c6166;")
        self.headline.setFixedHeight(68)
        self.diameter.setPrefix("Ø ")
        self.mass.setSpecialValueText("Estimate mass")
        self.refusal.setReadOnly(True)
        self.refusal.setPlaceholderText("Nothing has been refused")
        table, state = QWidget(), QScrollArea()
        form = QFormLayout(table)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(2)
        for title, field in self.rows.items():
            form.addRow(title, field)
        state.setWidget(table)
        state.setWidgetResizable(True)
        state.setFrameShape(QFrame.Shape.NoFrame)
        column = QVBoxLayout(self)
        for widget in (self.stop_button, self.key_hint, self.headline, self.execute_button):
            column.addWidget(widget)
        column.addLayout(_side_by_side(self.enable_button, self.block_button))
        column.addLayout(_side_by_side(self.close_button, self.open_button))
        column.addLayout(_side_by_side(self.speed, self.dial, shares=(1, 2)))
        jogs = _side_by_side(*self.jog_buttons.values())
        jogs.setSpacing(2)
        column.addLayout(jogs)
        column.addWidget(state, 7)
        column.addWidget(QLabel("The log to load, or in the grapple: length, diameter, mass"))
        column.addLayout(_side_by_side(self.length, self.diameter, self.mass))
        column.addLayout(_side_by_side(self.load_button, self.pile_button, self.end_load_button))
        column.addLayout(_side_by_side(self.log_button, self.empty_button))
        column.addWidget(QLabel("Last refusal"))
        column.addWidget(self.refusal, 2)


class _Field(QLabel):
    """Messages can quote what any client has sent, so they are never read as markup."""

    def __init__(self, name: str = "") -> None:
        super().__init__()
        self.level: Level | None = None
        self.setObjectName(name)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)

    def show_line(self, line: Line) -> None:
        self.setText(line.text)
        if line.level is not self.level:
            self.level, (text, ground) = line.level, _COLOURS[line.level]
            self.setStyleSheet(f"color: {text}; background: {ground}; padding: 3px;")


def _button(text: str, on_click: Callable[[], None] | None = None, name: str = "") -> QPushButton:
    button = QPushButton(text)
    button.setObjectName(name)
    # Without the focus, no key can press it.
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    if on_click:
        button.clicked.connect(lambda: on_click())
    return button


def _number_box(unit: str, most: float, value: float, step: float, decimals: int) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(decimals)
    box.setRange(0.0, most)
    box.setSingleStep(step)
    box.setSuffix(unit)
    box.setValue(value)
    return box


def _side_by_side(*widgets: QWidget, shares: tuple[int, ...] = ()) -> QHBoxLayout:
    row = QHBoxLayout()
    for widget, share in zip(widgets, shares or (1,) * len(widgets), strict=True):
        # Fixed shares, so that a changed label moves no button from under the mouse.
        widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        row.addWidget(widget, share)
    return row
