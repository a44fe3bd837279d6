# An upright box, in metres.

string name
geometry_msgs/Point center
geometry_msgs/Vector3 half_size
float64 yaw  # radians about its centre
