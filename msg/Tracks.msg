# All the targets that a node follows at one step, or all the true ones.

# The stamp is step x period.
std_msgs/Header header
int64 step

Track[] tracks

# How many of this step's rounds ended at their deadline.
uint32 late_rounds
