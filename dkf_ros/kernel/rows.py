"""What the kernel reads and writes. This module is not compiled.

A reading is a row of float64, and a stretch is its rows end to end, in the order of time. A row is
a header of eight fields, the m values, R (m, m), and then what its kind needs:

- `LINEAR`: C (m, n + PLACE_SIZE), for the model's states and those of its sensor's place.
- `RANGE`, `BEARING`, `RANGE_BEARING`: the sensor's position (3), and if the row goes on, the
  covariance (4, 4) of that and of the sensor's heading.
- `END_OF_STEP` has no values. The belief is brought to its time, and noted in the history.
"""

LINEAR, RANGE, BEARING, RANGE_BEARING, END_OF_STEP = range(5)

LENGTH = 0  # Of the whole row
KIND = 1
SIZE = 2  # m
TIME = 3  # Nanoseconds after the start of some step: the same one for the whole stretch
BOUND = 4  # The gate on the squared innovation; infinite for none
DRIFT = 5  # The first of m states that add to the values, or 0 for none
PLACE = 6  # The first of the states that add to the sensor's position
PLACE_SIZE = 7  # How many those are: 0 for a sensor whose place is exact
VALUES = 8

# The columns of a trace, which has a row for each reading.
SQUARED = 0  # The innovation in squared deviations, as expected before its stamp
WEIGHT = 1  # 1 if it counted fully, and 0 if it was not used
VAGUENESS = 2  # The position's variance over the squared distance; 0 for a linear reading
# The next two are given the stamp's earlier readings too, so that they add up to a likelihood.
GIVEN_SQUARED = 3
GIVEN_LOG_VARIANCE = 4  # The logarithm of the determinant of the innovation's covariance
NORMALIZED = 5  # Then, for each value: the innovation in deviations, and its variance over R's

# The columns of the table of hidden states, which has a row for each.
VARIANCE = 0  # Before any reading
DECAY = 1  # 1 / its time in seconds
AXES = 2  # If it is the x of a place, how many states that place has. Otherwise 0
TURNS = 3  # Three columns: what it adds to the turn of all the places about x, y and z
HIDDEN_FIELDS = 6
