# One sensor's reading of one of several targets.

# The tag's name. Empty where targets are anonymous.
string target

# In the sensor's own order: its axes, the rows of its C, or range and then bearing.
float64[] values

# Row-major. Empty or all zero means the scenario's R.
float64[] covariance
