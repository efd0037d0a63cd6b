"""Thin ROS 2 nodes. `plan` and `parameters` work with no ROS installed."""
