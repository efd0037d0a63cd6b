"""A scenario's numbers from a recording."""
