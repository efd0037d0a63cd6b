"""Thin ROS 2 nodes, and what they are made of."""
