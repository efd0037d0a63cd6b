# One of several targets, as a node estimates it or as it truly is.

# The tag's own name or, for an anonymous target, the name that every node gives it.
string name

# In the truth, a component that is not known is NaN.
float64[] state

# Row-major. Empty in the truth.
float64[] covariance
