"""Noises, offsets, scales and drifts, by the likelihood of the filter's own innovations."""
