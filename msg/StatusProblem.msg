# Something that is wrong.

# One word, the same for all problems of its sort, such as "outvoted" or "silent".
string code

# As in diagnostic_msgs/DiagnosticStatus: 1 is a warning, 2 an error, and 3 means stale.
uint8 level

# What is wrong, and what to do about it.
string text
