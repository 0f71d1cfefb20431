"""A simulated world, and the whole stack in one process. Only this knows the truth."""
