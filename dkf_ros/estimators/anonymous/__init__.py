"""Targets that readings do not name: tracks from scans with misses and false detections."""
