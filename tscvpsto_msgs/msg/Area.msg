# An upright box, such as where a pile lies or the space between the stakes.

geometry_msgs/PoseStamped center  # only its yaw counts
geometry_msgs/Vector3 half_size   # metres
