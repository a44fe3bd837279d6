# The state of the valve bridge.

# The reason while a simulation's valves are about to enable themselves.
string STARTING="the valves are starting up"

std_msgs/Header header
bool enabled      # false: every valve is commanded to block
string reason     # why it is not enabled
float32 pump_use  # commanded flow as a share of what the pump delivers
