# A node's verdict on itself, on one of its sensors, or on one of its neighbours.

# "filter", "sensor" or "neighbour". A sensor's name is its label, NODE/NAME.
string kind
string name

# Empty if all is well.
StatusProblem[] problems

# The values of /diagnostics, by name.
string[] keys
float64[] values

# The rest is for sensors. The place is x, y, z and heading, where that is known.
string type
float64[] place

# x and y of the points around what it can see, in the scenario's frame.
float64[] outline

# Some of its latest innovations, in deviations, and the stamp of each in seconds.
float32[] innovations
float64[] innovation_times
