"""The model predictive controller: horizon, cost, constraint rows and solver."""
