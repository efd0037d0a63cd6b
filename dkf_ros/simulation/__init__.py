"""The simulated target and sensors, Monte Carlo, and replay over a simulated network."""
