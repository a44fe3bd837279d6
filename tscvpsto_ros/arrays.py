"""Names for the array types in annotations."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Point = tuple[float, float, float]

# In a kernel, `float` leaves single precision as it is. NumPy 1's annotations do not count this as a float.
double = cast(Callable[[Any], float], np.float64)
