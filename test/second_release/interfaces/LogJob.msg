# One log to load. A pose is that of the log's middle, with its x axis along the log in either direction.

geometry_msgs/PoseStamped source
geometry_msgs/PoseStamped destination
Payload log
