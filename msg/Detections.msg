# All that one sensor read at one moment, where there are several targets.

# The stamp is when the readings were taken; zero means "on arrival".
std_msgs/Header header

# Which of the node's sensors took them, by name. May be empty where the node has only one.
string sensor

# With anonymous targets this is a whole scan, and an empty one says that nobody was seen.
Detection[] detections

# Where a moving sensor was, as in Measurement: 3, 4 or 20 numbers. Empty for any other sensor.
float64[] sensor_pose
