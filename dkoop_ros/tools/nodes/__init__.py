"""The simulated world, as a node."""
