"""Where the sensors are, from a recording with no truth."""
