# What a node tells its out-neighbours in one round. docs/protocol.md explains the rounds.

int64 step

# The sender's clock when it sent this, and when it last started, in nanoseconds.
int64 sent
int64 born

# The step of the network's last reset (-1: none), and the step since which the estimate has run.
int64 epoch
int64 since

# The step since which this round's matrices have not changed. They may then be left out.
int64 matrices_step

uint32 round
string sender

# filter|model digest|period|rounds|frame. Neighbours that differ in it refuse each other.
string setup

# The payload: its vectors, then its matrices' upper triangles, then its tagged rows.
float64[] values

# Whose measurement each tagged row or record comes from.
int64[] tags

# For a neighbour that is joining: the sender's state and covariance at step - 1. Else empty.
float64[] handover
