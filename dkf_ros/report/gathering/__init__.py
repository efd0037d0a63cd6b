"""What the figures show of a run, taken from its bag or step by step. Nothing here draws."""
