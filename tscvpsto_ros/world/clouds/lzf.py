"""LZF decompression, for compressed PCD files."""

import numpy as np

from tscvpsto_ros.compiled import kernel

# The longest back reference turns 3 bytes into 264.
MAX_RATIO = 88


@kernel
def decompress(packed: np.ndarray, out: np.ndarray) -> bool:
    """Unpack the bytes `packed` into `out`. Returns False unless they are valid and fill it exactly."""
    # Numba's int() keeps a byte unsigned, so values are widened by hand.
    read = written = np.int64(0)
    while read < packed.size:
        control = np.int64(packed[read])
        read += 1
        if control < 32:
            length = control + 1
            if read + length > packed.size or written + length > out.size:
                return False
            for i in range(length):
                out[written + i] = packed[read + i]
            read += length
        else:
            length = (control >> 5) + 2
            if length == 9 and read < packed.size:
                length += np.int64(packed[read])
                read += 1
            if read >= packed.size:
                return False
            source = written - ((control & 31) << 8) - np.int64(packed[read]) - 1
            read += 1
            if source < 0 or written + length > out.size:
                return False
            for i in range(length):  # byte by byte, because the two ranges may overlap
                out[written + i] = out[source + i]
        written += length
    return bool(written == out.size)
