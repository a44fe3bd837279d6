# All points within `radius` of the line from `a` to `b`, in metres.

string name
geometry_msgs/Point a
geometry_msgs/Point b
float64 radius
