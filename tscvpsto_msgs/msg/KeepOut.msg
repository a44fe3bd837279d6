# Zones that no part of the crane or its load may enter. They are added to those of the scene.

std_msgs/Header header  # an empty frame is the base's; the stamp is not used
string source           # a message replaces the zones of the last one with the same source
KeepOutBox[] boxes
KeepOutCapsule[] capsules
