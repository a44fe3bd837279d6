# The jaws, as the valve bridge has driven them. They have no sensor.

uint8 UNKNOWN=0  # not driven yet
uint8 OPEN=1
uint8 CLOSING=2
uint8 CLOSED=3
uint8 OPENING=4
uint8 HALTED=5   # stopped on their way

std_msgs/Header header
uint8 state
bool holds_motion  # they began to move while the crane stood still, so the next move waits for them
