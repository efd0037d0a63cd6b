"""A first scenario for someone else's recording: what could be a sensor, which of those see one
target, and the file's text."""
