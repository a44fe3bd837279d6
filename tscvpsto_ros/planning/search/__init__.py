"""What the methods search with: CMA-ES, RRT, seeds and re-timing."""
