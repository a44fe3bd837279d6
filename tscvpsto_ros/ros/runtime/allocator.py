"""Making the C allocator give a replaced map's memory back. This file imports no ROS."""

import contextlib
import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE = 2**21  # bytes


def return_large_blocks() -> None:
    """From now on, a large block goes back to the system when it is freed.

    By itself glibc moves blocks of up to 32 MB onto its heaps, where each map can leave a hole of its size.
    """
    # Other C libraries have no mallopt.
    with contextlib.suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE)
        # Otherwise this stays at 128 kB, and the heap shrinks and grows with each temporary array.
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE)
