# A node's verdict on itself, on one of its sensors, or on one of its neighbours.

# "filter", "sensor" or "neighbour". A sensor's name is its label, NODE/NAME.
string kind
string name

# Empty if all is well.
StatusProblem[] problems

# The values of /diagnostics, by name.
string[] keys
float64[] values

# x, y, z and heading of a sensor, or of a node that moves. Empty if that is not known.
float64[] place

# The rest is for sensors. The outline is x and y of the points around what it can see.
string type
float64[] outline

# Whether the place and the outline are in its robot's frame, and not the scenario's.
bool rides

# Some of its latest innovations, in deviations, and the stamp of each in seconds.
float32[] innovations
float64[] innovation_times
