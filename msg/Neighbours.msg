# Whom a node heard during one step. Published where links come and go.

# The stamp is step x period.
std_msgs/Header header

# Their namespaces within the network's, in alphabetical order.
string[] names
