"""What the crane is doing, and whether its sensors can be believed."""
