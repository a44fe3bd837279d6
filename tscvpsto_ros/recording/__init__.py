"""What the flight recorder keeps, and running it through estimator and fault monitor again."""
