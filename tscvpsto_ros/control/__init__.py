"""The sway-damping, collision-avoiding trajectory tracker."""
