# How the load hangs, as the tracker has estimated it.

std_msgs/Header header      # in the base frame
geometry_msgs/Vector3 down  # gravity's direction, as a unit vector
bool down_is_learnt         # from the grapple, for want of an IMU or a scene that gives it
float64 tilt_doubt          # radians by which a learnt direction may be off
Payload payload             # the log that the offset is for
float64 grip_offset         # metres from the grip to the log's middle, along the yaw
