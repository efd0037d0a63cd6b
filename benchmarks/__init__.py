"""Measurements beside peers. `python -m benchmarks --help` lists the groups."""
