"""A log of readings that every node comes to hold. What is estimated from it is not its concern."""
