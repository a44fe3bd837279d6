# What is in the jaws, as the tracker has weighed it.

uint8 UNKNOWN=0  # not weighed yet, as while a log still lies on something
uint8 EMPTY=1
uint8 HOLDING=2

std_msgs/Header header
uint8 state
float64 mass            # kilograms, without the grapple
float64 mass_deviation  # its standard deviation
float64 grip_offset     # metres from the grip to the load's centre of mass, along the yaw
Payload payload         # the log that was stated when this was weighed
bool has_landed         # the last move's approach ended because the load, or the grapple, touched down
