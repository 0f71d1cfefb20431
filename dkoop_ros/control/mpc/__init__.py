"""The local planner: candidate trajectories, and the QP around the best."""
