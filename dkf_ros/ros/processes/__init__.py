"""Which processes a network needs, and how they start and stop. These import with no ROS."""
