import importlib.util

import pytest

if importlib.util.find_spec("rclpy") is None:
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture
def ros(tmp_path):
    from harness import ros_session

    with ros_session(tmp_path) as session:
        yield session
