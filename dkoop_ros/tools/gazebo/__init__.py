"""A scenario in Gazebo: its world, its bridge to ROS, and the referee of the run."""
