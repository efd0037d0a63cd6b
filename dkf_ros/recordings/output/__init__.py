"""Where a replay's estimates go: a CSV file, TUM trajectories or a bag."""
