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
DROP = 35  # of its centre of mass
LOG_INERTIA = 36
OFFSET = 37  # m of that centre along the log
DOWN = 38  # two: x and y of gravity's unit vector, in the base frame
PUSH = 40  # four: wind or contact. The force on the load in the base frame, then the torque about the rotator
MECHANICS = 44

# From a command to the flow.
GAIN, BAND = 44, 54  # (5, 2) each, for positive and negative motion: a factor, and a share of the stroke
HYSTERESIS = 64  # five shares of the stroke
DELAY = 69  # five, in s
PUMP = 74  # the share of the crane file's supply that there is
FLOW_ERROR = 75  # five joint velocities, which fade

ZERO = 80  # two: the offsets of the passive joints' sensors
SIZE = 82
