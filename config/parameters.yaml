# The nodes' parameters at their defaults; docs/ros.md describes them. Copy this file, change what you
# need, and pass it as params_file:=... The /**/ makes a section apply in any namespace.
#
# Every node also takes crane_file and base_frame. To set one for all nodes, add:
# /**:
#   ros__parameters:
#     base_frame: crane_base

/**/planner:
  ros__parameters:
    method: steady
    via_points: -1
    margin: 0.1
    max_sway: 0.26179
    timeout: 10.0
    seed: 0
    max_joint_age: 0.5
    unknown_space: blocked
    max_map_age: 300.0
    wait_for_tracker: true
    controller: ""
    tracker_timeout: 2.0

/**/tracker:
  ros__parameters:
    rate: 20.0
    damping: true
    swing_sensors: true
    jaw_sensor: ""
    jaw_readings: [0.0, 1.0]
    unknown_space: blocked
    max_map_age: 300.0

/**/valve_bridge:
  ros__parameters:
    drive: isobus
    can_interface: socketcan
    can_channel: can0
    can_address: 34
    can_identity: -1
    command_timeout: 0.14
    require_dead_man: false
    dead_man_timeout: 0.3

/**/recorder:
  ros__parameters:
    folder: ""
    span: 60.0
    disk_limit: 1000.0

/**/crane_sim:
  ros__parameters:
    build: identified
    seed: 0
    publish_map: true
    voxel_size: 0.15
    publish_imu: true

# docs/mapping.md describes these.
/**/mapper:
  ros__parameters:
    source: points
    nvblox_node: nvblox_node
    voxel_size: 0.1
    bounds: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    rate: 2.0
    body_padding: 0.15
    sweep_time: 0.1
    sensor_frame: ""
    sensor_mounts: ""
    false_returns: 0.002
    thickness: 0.3
    forget_after: 10.0
    require_points: true

# docs/rviz.md describes these.
/**/goal_tool:
  ros__parameters:
    working_height: 3.0
    stand_off: 0.3
