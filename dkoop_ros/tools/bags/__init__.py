"""Bags, and the ROS messages in them."""
