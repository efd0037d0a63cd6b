"""Bags of ROS 2 and ROS 1: their files, the readings and the truth in them, and writing one."""
