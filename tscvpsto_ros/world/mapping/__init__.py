"""From point clouds to a distance field."""
