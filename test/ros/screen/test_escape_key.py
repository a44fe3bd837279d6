"""Key presses on a virtual X11 screen, on which the listener has no window."""

import contextlib
import os
import shutil
import subprocess
import time

import pytest
from harness import TIMEOUT

from tscvpsto_ros.nodes.panel.escape_key import EscapeKey


@pytest.fixture
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb and xdotool are not installed")
    pytest.importorskip("Xlib", reason="python-xlib comes with the `panel` extra")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "64x64x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@pytest.mark.parametrize("has_menu", [False, True])
def test_two_panels_each_hear_esc_once_and_no_other_key(display, has_menu):
    from Xlib import X
    from Xlib.display import Display

    def press(*keys):
        subprocess.run(["xdotool", "key", *keys], env={**os.environ, "DISPLAY": display}, check=True)

    with contextlib.closing(EscapeKey(display)) as first, contextlib.closing(EscapeKey(display)) as second:
        assert first.is_heard
        rviz = Display(display)
        if has_menu:
            grab = rviz.screen().root.grab_keyboard(False, X.GrabModeAsync, X.GrabModeAsync, X.CurrentTime)
            assert grab == X.GrabSuccess
        press("a", "space", "Return")
        assert not first.was_pressed()
        press("shift+Escape", "a")
        for key in (first, second):
            deadline = time.monotonic() + TIMEOUT
            while not key.was_pressed():
                assert time.monotonic() < deadline
            assert not key.was_pressed()
        rviz.close()


@pytest.mark.parametrize("name", ["", "no display"])
def test_without_a_display_nothing_is_heard(name):
    with contextlib.closing(EscapeKey(name)) as key:
        assert not key.is_heard and not key.was_pressed()
