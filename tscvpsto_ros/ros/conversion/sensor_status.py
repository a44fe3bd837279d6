"""Findings as a `SensorStatus` message, and back."""

import numpy as np
from rclpy.time import Time

from tscvpsto_msgs.msg import SensorStatus
from tscvpsto_ros.control.faults.verdicts import Findings, Verdict
from tscvpsto_ros.ros.conversion.messages import seconds


def findings_to_message(findings: Findings) -> SensorStatus:
    message = SensorStatus(
        verdicts=np.array(findings.verdicts, dtype=np.uint8),
        sizes=findings.sizes,
        positions=findings.positions,
        doubts=findings.doubts,
        braking=findings.braking,
        pressed=findings.pressed,
    )
    message.header.stamp = Time(seconds=max(findings.stamp, 0.0)).to_msg()
    return message


def findings_from_message(message: SensorStatus) -> Findings | None:
    """None for a message that neither tracker nor bridge can have sent."""
    sizes, positions, doubts = (np.array(each) for each in (message.sizes, message.positions, message.doubts))
    if (
        not set(message.verdicts) <= set(Verdict)
        or not np.isfinite([*sizes, *positions]).all()
        or np.isnan(doubts).any()
    ):
        return None
    verdicts = tuple(Verdict(int(each)) for each in message.verdicts)
    return Findings(
        seconds(message.header.stamp), verdicts, sizes, positions, doubts, message.braking, message.pressed
    )
