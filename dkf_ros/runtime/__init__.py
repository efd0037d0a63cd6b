"""The filters inside a running program: `Tracker` and `Node`, with no ROS and no clock."""
