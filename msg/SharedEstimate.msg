# What a node tells its out-neighbours in one round. docs/protocol.md explains the rounds.

int64 step

# The sender's clock when it sent this, and when it last started, in nanoseconds.
int64 sent
int64 born

# The step of the network's last reset (-1: none), and the step since which the estimate has run.
# Under flooding, since is the first step that is not settled.
int64 epoch
int64 since

# The step since which this round's matrices have not changed. They may then be left out.
int64 matrices_step

# Under flooding a round may take several messages. The upper 16 bits count those still to come.
uint32 round
string sender

# filter|digest|period|rounds|frame. Neighbours that differ in it refuse each other.
# Now and then a JSON object follows as a last part, with the values that the digest covers.
string setup

# The payload: its vectors, then its matrices' upper triangles, then rows by their origin.
# Empty under flooding.
float64[] values

# The origin of each of those rows. Under flooding, the bytes of receipts and parcels.
int64[] tags

# The step of the sender's newest reading and, for a neighbour that is joining, its state and
# covariance at step - 1. Under flooding, its settled belief if that is small, or nothing.
float64[] handover
