"""What `dkf status` and `dkf view` make of a network's messages, live or from a bag."""
