"""What is wrong with a node or a sensor, and what its user can do about it."""
