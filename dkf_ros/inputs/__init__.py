"""ROS messages to readings and back, by their field names alone, so no ROS is needed."""
