"""rcl's serialized message for ctypes, and a check that this installation lays it out so."""

import ctypes
import functools

# Bytes that rcutils may write where a struct is expected: far more than any release has needed.
_ROOM, _UNTOUCHED = 1024, b"\xa5"
_CAPACITY, _SMALLER = 37, 11


class Allocator(ctypes.Structure):
    """rcutils_allocator_t: four functions and their state."""

    _fields_ = [("pointers", ctypes.c_void_p * 5)]


class SerializedMessage(ctypes.Structure):
    """rcl_serialized_message_t."""

    _fields_ = [
        ("buffer", ctypes.c_void_p),
        ("length", ctypes.c_size_t),
        ("capacity", ctypes.c_size_t),
        ("allocator", Allocator),
    ]


class _Room(ctypes.Structure):
    _fields_ = [("words", ctypes.c_uint64 * (_ROOM // 8))]


@functools.cache
def checked_rcl() -> ctypes.CDLL | None:
    """The library that rclpy has loaded, or None unless it has the functions and the structs as here."""
    try:
        library = ctypes.CDLL("librcl.so")
        for function in ("rcl_publish_serialized_message", "rcl_take_serialized_message"):
            getattr(library, function)
        if not has_layout(library, SerializedMessage):
            return None
    except (OSError, AttributeError):
        return None
    library.rcutils_get_default_allocator.restype = Allocator
    return library


def has_layout(library: ctypes.CDLL, layout: type[ctypes.Structure]) -> bool:
    """Has rcutils fill in a message, in memory with room to spare, and looks where each field has gone."""
    default_allocator = library["rcutils_get_default_allocator"]
    default_allocator.restype = _Room
    allocator, room = default_allocator(), _Room.from_buffer_copy(_UNTOUCHED * _ROOM)
    if library.rcutils_uint8_array_init(
        ctypes.byref(room), ctypes.c_size_t(_CAPACITY), ctypes.byref(allocator)
    ):
        return False
    try:
        message, size = layout.from_buffer(room), ctypes.sizeof(layout)
        if not (
            (message.length, message.capacity) == (0, _CAPACITY)
            and message.buffer
            and bytes(allocator).startswith(bytes(message.allocator))
            and bytes(room)[size:] == _UNTOUCHED * (_ROOM - size)
        ):
            return False
        # Any field might be 0. Only the length is cut when the buffer shrinks.
        message.length = _CAPACITY
        failed = library.rcutils_uint8_array_resize(ctypes.byref(room), ctypes.c_size_t(_SMALLER))
        return not failed and bool(message.length == message.capacity == _SMALLER)
    finally:
        library.rcutils_uint8_array_fini(ctypes.byref(room))
