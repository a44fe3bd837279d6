"""The crane: its file, kinematics, hydraulics and body."""
