"""ROS 2 nodes and message conversion: the only part of the package that imports ROS."""

import os

from tscvpsto_ros.nodes.dds import offer_profile

# The matrices here are small, and OpenBLAS's idle threads spin on cores that the other nodes need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
offer_profile()
