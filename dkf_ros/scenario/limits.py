"""The most that a scenario may ask for. docs/scenario.md lists these."""

FILE_BYTES = 2_000_000
YAML_DEPTH = 20
YAML_VALUES = 500_000  # With every alias expanded
NODES = 5000
LINKS = 200_000
SENSORS = 20_000
STATE_SIZE = 64
ROUNDS = 10_000
WINDOW = 10_000
MAGNITUDE = 1e30
