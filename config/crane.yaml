# The AIT timber crane. SI units; the format is in docs/files.md.
# Figures are from Geryyy/crane_model, crane_planning, concrete_block_motion_planning and
# concrete_block_behavior_tree (Apache-2.0), except those marked as assumed.
version: 1
name: AIT timber crane

geometry:
  pivot_offset: 0.18          # a1
  pivot_height: 2.425         # d1
  boom_length: 3.49288333     # a2
  tip_offset: 0.3925          # a3
  arm_length: 3.157001602823  # d3,0

# Limits are [lower, upper]. Areas are [extending, retracting].
# A joint may also have the name, scale and offset with which it appears in ROS messages.
joints:
  slew:
    position: [-3.71, 3.71]
    velocity: [-0.764, 0.802]
    acceleration: [-0.5, 0.5]
    area: [1.2724e-2, 1.2724e-2]
    linkage: {type: linear, ratio: 0.1}
  boom:
    position: [0.0, 1.562]
    velocity: [-0.326, 0.239]
    acceleration: [-0.7, 0.7]
    area: [1.5394e-2, 9.032e-3]
    linkage:
      type: four_bar
      foot: [0.433, -1.7682]
      bar_pivot: [-0.12, -0.07]
      link_pivot: [0.45388, -0.036034]
      bar_length: 0.57
      link_length: 0.124
      side: clockwise
  arm:
    position: [0.6608, 2.8957]
    velocity: [-0.3435, 0.3257]
    acceleration: [-0.5, 0.5]
    area: [1.2724e-2, 5.0266e-3]
    linkage: {type: triangle, sides: [1.6809, 0.48265], angle_offset: 0.275868}
  telescope:
    position: [0.0, 4.472]
    velocity: [-1.26, 0.8]
    acceleration: [-2.0, 2.0]
    area: [1.2565e-3, 2.592e-3]  # it extends regeneratively
    linkage: {type: linear, ratio: 0.5}
  rotator:
    position: [-12.566370614359172, 12.566370614359172]
    velocity: [-2.122, 2.122]
    acceleration: [-6.0, 6.0]
    area: [1.4324e-4, 1.4324e-4]  # a motor: m³/rad
    linkage: {type: linear, ratio: 1.0}

pump:
  supply: 1.4e-3
  planning_limit: 1.33e-3

body:
  radii:
    boom: 0.28
    arm: 0.21
    telescope: 0.15
    head: 0.15     # assumed
    grapple: 0.5   # assumed
    column: 0.55   # assumed
  arm_offset: 0.07
  grapple_span: [0.5, 1.3]  # assumed
  log_drop: 1.4             # assumed
  column_height: 2.4        # assumed

dynamics:
  dead_time: [0.06, 0.06, 0.06, 0.06, 0.06]
  lag: [0.10, 0.025, 0.0, 0.075, 0.125]
