"""Bags and CSV files in; bags, CSV files and trajectories out. No ROS is needed.

The modules here take a file of any format. What only one format needs is in `bags` or `csv`.
"""
