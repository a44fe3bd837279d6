"""Loading all the wood in one area into another, by what the LiDARs see."""
