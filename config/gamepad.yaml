# For ROS's own teleop_twist_joy, to jog the crane's tip; docs/on-site.md has the commands.
# The numbers are those of an Xbox pad under joy_node. `ros2 topic echo /joy` shows yours.
/**:
  ros__parameters:
    publish_stamped_twist: true
    frame: crane_base
    require_enable_button: true
    enable_button: 4  # the left bumper
    axis_linear: {x: 1, y: 0, z: 4}
    scale_linear: {x: 0.6, y: 0.6, z: 0.4}  # m/s
    axis_angular: {yaw: 3}
    scale_angular: {yaw: 0.5}  # rad/s
