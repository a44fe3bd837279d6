# One cloud in the base frame, without the crane but with its load.

std_msgs/Header header   # the middle of the sweep
geometry_msgs/Pose grip  # where a log's middle would be at that time, with x along it and z up the grapple
float32[] points         # x, y and z of each, in metres
