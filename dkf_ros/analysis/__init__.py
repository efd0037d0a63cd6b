"""Exact steady state, stability, bounds and modelling errors, with no simulation."""
