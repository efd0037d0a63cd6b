# How one node is doing. `dkf status` and `dkf view` need nothing else to show a network.

# The stamp is the node's clock as it made this.
std_msgs/Header header

# Its namespace within the network's, and the computer that it runs on.
string node
string host

# From its scenario. The size is zero on an open graph.
string filter
float64 period
uint32 network_size
string[] state_names
Track[] landmarks

# The node itself, then its sensors, then its neighbours.
StatusPart[] parts

# Its estimate at the last whole second, by which nodes can be compared. A target's state is its
# position, and a robot's is x, y and heading.
int64 step
Track[] targets
Track[] robots
