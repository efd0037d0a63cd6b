"""What follows from an ordered list of readings. It knows nothing of nodes or messages."""
