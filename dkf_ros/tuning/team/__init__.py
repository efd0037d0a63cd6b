"""`dkf tune` for a team of robots: their paths and the scenario's numbers, in one adjustment."""
