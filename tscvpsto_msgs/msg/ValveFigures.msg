# The figures by which the joints' valves are opened: as the tracker has learnt them, or as the bridge uses them.
# The order is slew, boom, arm, telescope, rotator. Pairs are for positive and negative motion in the crane file.

std_msgs/Header header  # the bridge repeats the tracker's stamp, and has 0 until it has heard one
bool has_valves         # false: the drive takes velocities, and the figures have no use
float64[10] gain        # factors on the crane file's rated flow
float64[10] dead_band   # shares of the stroke
float64[5] hysteresis   # shares of the stroke
