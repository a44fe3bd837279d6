"""The whole chain moves with the watchdog time that users get. The other tests allow it longer."""

import contextlib

from chain import Chain, Relay
from harness import goal_message

from tscvpsto_ros.errors import ErrorCode


def test_a_move_arrives_with_the_shipped_watchdog_time(ros):
    with contextlib.closing(Relay()) as relay:
        chain = Chain(ros, relay, log=(3.0, 0.3), can_channel=f"{relay.ports[0]}@1000000")
        # A shared computer may stall every second, and the watchdog must then stop the crane.
        for _ in range(15):
            chain.reset()
            goal = goal_message(*chain.slewed(0.12))
            ros.begin_attempt()
            result = ros.result(goal)
            if result.error_code == ErrorCode.OK or not ros.excuses(result.error_msg):
                break
    assert result.error_code == ErrorCode.OK, result.error_msg
