"""Motion planning and control for hydraulic forestry cranes."""
