"""From ROS messages to the core's types, for nodes and bags alike. No rclpy."""
