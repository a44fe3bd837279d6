"""ISOBUS valve frames, and the valve bank that turns joint velocities into them."""
