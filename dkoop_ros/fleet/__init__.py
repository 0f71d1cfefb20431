"""The UAVs and the predictor, as objects that know nothing of ROS."""
