"""Esc, heard whichever window has the keyboard, since a click in RViz takes the keyboard from the panel.

Qt gives a program only the keys of its own windows. X11's input extension reports a press to whoever asks,
and takes it from nobody. RViz always runs on X11, under Wayland too.
"""

import contextlib
from typing import Any

_VERSION = (2, 1)  # of the extension: the first to report keys while a menu has grabbed the keyboard


class EscapeKey:
    """Listens on the X11 display `name`, if there is one. It keeps nothing of any other key."""

    def __init__(self, name: str) -> None:
        self._display: Any = None
        if name:
            try:
                self._listen(name)
            except Exception:
                # Without python-xlib, or whatever it makes of the display, the panel hears its own window.
                self.close()

    @property
    def is_heard(self) -> bool:
        return self._display is not None

    def was_pressed(self) -> bool:
        """Since the last call."""
        if self._display is None:
            return False
        from Xlib import XK, X, error
        from Xlib.ext import ge

        is_pressed = False
        try:
            while self._display.pending_events():
                event = self._display.next_event()
                if event.type == X.MappingNotify:
                    self._display.refresh_keyboard_mapping(event)
                elif event.type == ge.GenericEventCode:
                    # By the keyboard's layout, in which another key may stand for Esc.
                    is_pressed |= self._display.keycode_to_keysym(event.data.detail, 0) == XK.XK_Escape
        except error.ConnectionClosedError:
            self.close()
        return is_pressed

    def close(self) -> None:
        display, self._display = self._display, None
        if display is not None:
            with contextlib.suppress(Exception):
                display.close()

    def _listen(self, name: str) -> None:
        from Xlib.display import Display
        from Xlib.ext import xinput
        from Xlib.protocol import rq

        display = self._display = Display(name)
        opcode = display.display.get_extension_major(xinput.extname)
        # The library's own `xinput_query_version` asks for 2.0.
        version = xinput.XIQueryVersion(
            display=display.display, opcode=opcode, major_version=_VERSION[0], minor_version=_VERSION[1]
        )
        if (version.major_version, version.minor_version) < _VERSION:
            self.close()
            return
        raw_event = rq.Struct(rq.Card16("deviceid"), rq.Card32("time"), rq.Card32("detail"))
        display.ge_add_event_data(opcode, xinput.RawKeyPress, raw_event)
        display.screen().root.xinput_select_events([(xinput.AllMasterDevices, xinput.RawKeyPressMask)])
        display.sync()
