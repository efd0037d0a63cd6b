"""Distributed Kalman filtering for robot sensor networks."""
