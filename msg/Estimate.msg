# A node's fused estimate at one step, or the target's true state.

# The stamp is step x period.
std_msgs/Header header
int64 step

# In the truth, a component that is not known is NaN.
float64[] state

# Row-major. Empty in the truth.
float64[] covariance

# How many of this step's rounds ended at their deadline.
uint32 late_rounds
