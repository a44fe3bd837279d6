"""Which keys a crane file's comments mark as assumed."""

from tscvpsto_ros.crane.assumed import assumed_keys, describe_assumed


def test_a_comment_marks_the_key_on_its_line_in_any_style():
    text = """# Some figures are assumed.
name: "a # assumed"
pump:  # Assumed
  supply: 1
joints:
  boom:
    linkage: {type: linear, ratio: 1}  # assumed
    area:
      - 1
      - 2  # m², assumed
    velocity: [-1, 1]  # measured
    # The next is assumed.
    position: [0, 1]
"""
    assert assumed_keys(text) == ["pump", "joints.boom.linkage", "joints.boom.area"]
    assert describe_assumed("# Nothing is assumed.\nversion: 1") == []
