"""What surrounds the crane: scenes, point clouds, distance fields and collision queries."""
