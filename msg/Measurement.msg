# One reading of one sensor.

# The stamp is when the reading was taken; zero means "on arrival".
std_msgs/Header header

# Which of the node's sensors took it, by name. May be empty where the node has only one.
string sensor

# In the sensor's own order: its axes, the rows of its C, or range and then bearing.
float64[] values

# Row-major. Empty or all zero means the scenario's R.
float64[] covariance

# Where a moving sensor was: x, y, heading or, in three dimensions, x, y, z, heading. The row-major
# 4 x 4 covariance of those four may follow, which makes 20 numbers. Empty for any other sensor.
float64[] sensor_pose
