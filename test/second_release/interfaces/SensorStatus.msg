# What the tracker or the valve bridge has found of each position sensor. Each tells the other.
# The order is slew, boom, arm, telescope, rotator, swing_out, swing_across.

uint8 SOUND=0
uint8 SUSPECT=1   # it may drift, which a pause will show
uint8 UNMOVED=2   # stuck or blocked: the load's swing has not told which
uint8 STUCK=3
uint8 BLOCKED=4   # the joint, not its sensor
uint8 DRIFTING=5
uint8 JUMPED=6
uint8 REVERSED=7  # the joint moves against its commands

std_msgs/Header header  # when the joints were at `positions`
uint8[7] verdicts
float64[7] sizes        # of each fault when it was found: metres at the tip, or radians
float64[5] positions    # in the crane file's own units; by the drive alone where a sensor is at fault
float64[5] doubts       # metres at the tip by which a reading may have drifted unnoticed
bool braking            # the tracker is stopping the crane for these faults
bool pressed            # the tracker has the load on something, which may bend the joints
