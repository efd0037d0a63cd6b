"""Motion and sensor models, and the Gaussian algebra that they share."""
