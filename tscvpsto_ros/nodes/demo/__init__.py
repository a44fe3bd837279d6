"""`./run demo`: the simulated crane loads logs, with each node in a process of its own."""
