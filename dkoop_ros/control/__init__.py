"""From polytopes and odometry to a velocity command. Points in the plane are complex here."""
