"""The ROS 2 side: `nodes`, and the `processes` that they run in.

`main` and `launching` are the two ways in, and users' launch files name them.
"""
