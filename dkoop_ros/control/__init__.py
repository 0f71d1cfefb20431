"""From polytopes and odometry to a velocity command."""
