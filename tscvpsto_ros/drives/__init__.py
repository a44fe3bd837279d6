"""From joint velocities to oil: the valve bank, its watchdog and velocity loop, and the CAN bus."""
