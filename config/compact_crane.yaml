# An INVENTED crane, of the size that rides on a tractor's timber trailer. No figure here was measured.
# It shows what the default crane does not: names, scales and offsets on the wire, a measured
# linkage table, a cylinder that retracts to raise its joint, a slew of less than a turn, and other valve numbers.
version: 1
name: Compact trailer crane (invented)

geometry:
  pivot_offset: -0.12  # the pivot lies in front of the slew axis
  pivot_height: 2.1
  boom_length: 3.0
  tip_offset: -0.15
  arm_length: 2.2

# In ROS messages a joint reads scale * (its value here) + offset.
joints:
  slew:
    name: column_joint
    scale: -1.0  # its encoder counts clockwise
    position: [-3.05, 3.05]
    velocity: [-0.6, 0.6]
    acceleration: [-0.55, 0.55]
    area: [7.85e-3, 7.85e-3]
    linkage: {type: linear, ratio: 0.08}
  boom:
    name: lift_joint
    position: [-0.25, 1.35]
    velocity: [-0.35, 0.28]
    acceleration: [-0.7, 0.6]
    area: [7.85e-3, 5.89e-3]
    linkage: {type: triangle, sides: [1.25, 0.36], angle_offset: -1.05}
  arm:
    name: elbow_joint
    offset: -3.141592653589793  # 0 with the arm straight
    position: [0.55, 2.95]
    velocity: [-0.45, 0.4]
    acceleration: [-0.7, 0.7]
    area: [6.36e-3, 4.4e-3]
    linkage:
      type: table
      positions: [0.5, 1.0, 1.5, 2.0, 2.5, 3.0]
      lengths: [1.62, 1.51, 1.37, 1.22, 1.08, 0.97]
  telescope:
    name: extension_joint
    scale: 0.5  # measured on the first of two stages
    position: [0.0, 2.2]
    velocity: [-0.7, 0.55]
    acceleration: [-1.5, 1.5]
    area: [1.96e-3, 1.26e-3]
    linkage: {type: linear, ratio: 0.5}
  rotator:
    name: rotator_joint
    position: [-4.7, 4.7]
    velocity: [-1.8, 1.8]
    acceleration: [-5.0, 5.0]
    area: [7.0e-5, 7.0e-5]
    linkage: {type: linear, ratio: 1.0}

pump:
  supply: 7.5e-4
  planning_limit: 7.0e-4

body:
  radii: {boom: 0.18, arm: 0.14, telescope: 0.1, head: 0.1, grapple: 0.35, column: 0.3}
  arm_offset: 0.0
  grapple_span: [0.4, 0.95]
  log_drop: 1.0
  column_height: 2.1

dynamics:
  dead_time: [0.08, 0.08, 0.08, 0.08, 0.08]
  lag: [0.08, 0.05, 0.04, 0.06, 0.1]
  stiffness: [1.1e5, 5.5e5, 1.8e5, 4.0e4, 2000]
  damping: [3500, 4.0e4, 1.2e4, 1900, 110]
  link_masses: [210, 150, 90, 40, 30]
  noise: [4.0e-4, 4.0e-4, 4.0e-4, 1.0e-3, 1.0e-3, 2.0e-3, 2.0e-3]
  hanging:
    swing_out: {name: tip_joint, offset: 1.5707963267948966, viscous: 5, coulomb: 2.5}
    swing_across: {name: tilt_joint, scale: -1.0, viscous: 5, coulomb: 1.5}
    link_length: 0.15
    masses: [6, 22, 95]
    drops: [0.08, 0.38, 0.8]
    gyration: 0.25

valves:
  numbers: [3, 2, 1, 8, 9, 10]
  rated_flow: [5.0e-4, 1.0e-3, 1.0e-3, 7.0e-4, 1.7e-4, 6.0e-4]
  dead_band: [0.15, 0.18, 0.18, 0.15, 0.1, 0.1]
  open_time: 0.15
  close_time: 0.1
  timeout: 0.3
  report_period: 0.1
  grapple:
    area: [3.85e-3, 2.59e-3]
    stroke: 0.18
