"""Bags and CSV files in; bags, CSV files and trajectories out. No ROS is needed."""
