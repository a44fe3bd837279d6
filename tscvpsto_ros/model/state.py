"""The layout of the crane's state vector. Each name is the index of its first entry.

The seven joints are q1 to q5, then the swing α and β from the column's axis. Units are SI.
"""

# The motion.
POSITION, VELOCITY = 0, 7  # seven each
FORCE = 14  # five: the oil's τ; for a servo, for each unit of inertia and without the weight
FLOW = 19  # five: the joint velocity that the oil's flow stands for, after the lag
MOTION = 24
ALPHA, BETA = 5, 6

# What acts on it. The first five entries are logarithms of a factor on the crane file's figure.
STIFFNESS, DAMPING = 24, 29  # five each
MASS = 34  # of all that hangs below the second passive joint
DROP = 35  # of the grapple's own centre of mass
LOG_INERTIA = 36
WOOD = 37  # kg of wood beyond the stated log, before MASS
WOOD_DROP = 38  # m by which the wood hangs lower than the crane file has it
PLAY = 39  # two: rad to either side in the gears of slew and rotator, at the filed stiffness
OFFSET = 41  # m of the load's centre of mass along the log
DOWN = 42  # two: x and y of gravity's unit vector, in the base frame
PUSH = 44  # four: wind or contact. The force on the load in the base frame, then the torque about the rotator
MECHANICS = 48
GEARED = (0, 4)  # no weight holds these joints to one side of their play

# From a command to the flow.
GAIN, BAND = 48, 58  # (5, 2) each, for positive and negative motion: a factor, and a share of the stroke
HYSTERESIS = 68  # five shares of the stroke
DELAY = 73  # five, in s
PUMP = 78  # the share of the crane file's supply that there is
FLOW_ERROR = 79  # five joint velocities, which fade

ZERO = 84  # two: the offsets of the passive joints' sensors
SIZE = 86
