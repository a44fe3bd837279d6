"""What the nodes share: inputs, message conversion, the runtime and launching."""

import os

from tscvpsto_ros.ros.runtime.dds import offer_profile

# The matrices here are small, and OpenBLAS's idle threads spin on cores that the other nodes need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
offer_profile()
