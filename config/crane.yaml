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

# N m. Each is optional. Its owners' model has a slewing_torque of 31.8e3.
capacity:
  lifting_moment: 200.0e3  # about the boom's pivot, the crane's own weight included

# The vehicle without its crane, so that plans do not tip it. An example, with assumed figures:
# stability:
#   mass: 12000
#   center: [-2.5, 0, -0.5]
#   supports: [[0.3, 2.2, -1.2], [0.3, -2.2, -1.2], [-6.0, 1.0, -1.2], [-6.0, -1.0, -1.2]]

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

grapple:
  span: 1.59        # between the open jaws' tips
  jaw_length: 0.81  # from pivot to tip
  pivot_gap: 0.664
  pivot_drop: 0.94  # below the tip
  frame_drop: 1.25  # of its underside, which holds a log of 0.3 m at the log_drop; assumed
  width: 0.5        # along the log; assumed
  force: 18.0e3     # at each tip, for an assumed 200 bar

# Lists of five are slew, boom, arm, telescope and rotator.
dynamics:
  dead_time: [0.06, 0.06, 0.06, 0.06, 0.06]
  lag: [0.10, 0.025, 0.0, 0.075, 0.125]
  stiffness: [3.19e5, 1.834e6, 5.78e5, 7.9e4, 7296]  # N m/rad or N/m; the telescope's is assumed
  damping: [7520, 1.656e5, 4.70e4, 4350, 484]        # N m s/rad or N s/m; likewise
  link_masses: [515, 408, 276, 128, 96]  # column, boom, arm, outer and inner telescope
  noise: [3.0e-4, 3.0e-4, 3.0e-4, 1.0e-3, 1.0e-3, 2.0e-3, 2.0e-3]  # assumed; the passive joints last
  hanging:
    # The passive joints may have a name, scale and offset too.
    swing_out: {viscous: 15, coulomb: 10}
    swing_across: {viscous: 20, coulomb: 5}
    link_length: 0.223
    masses: [15, 55, 276]     # link, rotator, grapple
    drops: [0.11, 0.55, 1.1]  # assumed: their centres of mass, below the tip
    gyration: 0.35            # assumed

# Lists of six end with the grapple. The times are those of a Danfoss PVED-CC, which is assumed.
valves:
  numbers: [0, 1, 2, 3, 4, 5]  # assumed
  rated_flow: [1.33e-3, 1.83e-3, 1.83e-3, 1.83e-3, 4.17e-4, 1.33e-3]  # assumed
  dead_band: [0.12, 0.12, 0.12, 0.12, 0.12, 0.12]  # assumed
  open_time: 0.177
  close_time: 0.114
  timeout: 0.3
  report_period: 0.1
  grapple:
    area: [7.854e-3, 4.737e-3]
    stroke: 0.2  # assumed
