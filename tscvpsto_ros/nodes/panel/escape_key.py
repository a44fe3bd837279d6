"""Esc, heard whichever window has the keyboard, since a click in RViz takes the keyboard from the panel.

Qt gives a program only the keys of its own windows. X11's input extension reports a press to whoever asks,
and takes it from nobody. RViz always runs on X11, under Wayland too.
"""

import contextlib
import ctypes
from ctypes import byref, c_char_p, c_int, c_ubyte, c_uint, c_ulong, c_void_p

# From X11's keysymdef.h and XI2.h.
_ESCAPE = 0xFF1B
_RAW_KEY_PRESS = 13
_ALL_MASTER_DEVICES = 1
_VERSION = (2, 1)  # the first to report keys while a menu has grabbed the keyboard
# What an extension's events begin with: XGenericEvent.
_HEADER = (
    ("type", c_int),
    ("serial", c_ulong),
    ("send_event", c_int),
    ("display", c_void_p),
    ("extension", c_int),
    ("kind", c_int),
)


class _EventMask(ctypes.Structure):
    """XIEventMask."""

    _fields_ = (("device", c_int), ("length", c_int), ("bits", ctypes.POINTER(c_ubyte)))


class _RawEvent(ctypes.Structure):
    """The start of XIRawEvent."""

    _fields_ = (*_HEADER, ("time", c_ulong), ("device", c_int), ("source", c_int), ("key", c_int))


class _Event(ctypes.Structure):
    """XGenericEventCookie, with room for any other XEvent."""

    _fields_ = (*_HEADER, ("cookie", c_uint), ("data", ctypes.POINTER(_RawEvent)), ("room", c_ulong * 24))


class EscapeKey:
    """Listens on the X11 display `name`, if there is one. It keeps nothing of any other key."""

    def __init__(self, name: str) -> None:
        self._display: c_void_p | None = None
        if name:
            # Without X11's libraries, the panel still hears the keys in its own window.
            with contextlib.suppress(OSError):
                self._listen(name)

    @property
    def is_heard(self) -> bool:
        return self._display is not None

    def was_pressed(self) -> bool:
        """Since the last call."""
        is_pressed, event = False, _Event()
        while self._display is not None and self._x11.XPending(self._display):
            self._x11.XNextEvent(self._display, byref(event))
            if self._x11.XGetEventData(self._display, byref(event)):
                if event.kind == _RAW_KEY_PRESS:
                    is_pressed |= self._meaning(event.data.contents.key) == _ESCAPE
                self._x11.XFreeEventData(self._display, byref(event))
        return is_pressed

    def close(self) -> None:
        if self._display is not None:
            self._x11.XCloseDisplay(self._display)
        self._display = None

    def _listen(self, name: str) -> None:
        x11, extension = ctypes.CDLL("libX11.so.6"), ctypes.CDLL("libXi.so.6")
        x11.XOpenDisplay.restype = c_void_p
        x11.XDefaultRootWindow.restype = x11.XkbKeycodeToKeysym.restype = c_ulong
        if not (address := x11.XOpenDisplay(c_char_p(name.encode()))):
            return
        self._x11, self._display = x11, c_void_p(address)
        major, minor = map(c_int, _VERSION)
        failed = extension.XIQueryVersion(self._display, byref(major), byref(minor))
        if failed or (major.value, minor.value) < _VERSION:
            self.close()
            return
        bits = (c_ubyte * 4)(*(1 << _RAW_KEY_PRESS).to_bytes(4, "little"))
        root = c_ulong(x11.XDefaultRootWindow(self._display))
        extension.XISelectEvents(
            self._display, root, byref(_EventMask(_ALL_MASTER_DEVICES, len(bits), bits)), 1
        )
        x11.XSync(self._display, False)

    def _meaning(self, key: int) -> int:
        """By the keyboard's layout, in which another key may stand for Esc."""
        return int(self._x11.XkbKeycodeToKeysym(self._display, key, 0, 0))
