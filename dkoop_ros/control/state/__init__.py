"""Where the robot is, and how its base follows commands."""
