"""The Kalman filter's inner loops: predict, linearize, weigh and update, over packed rows.

Each module is plain Python. Cython compiles it with the C types in the `.pxd` beside it, and where
that was not possible it runs as it is. For Cython 0.29, they import `math` whole, and assign an
array to only one typed attribute at a time.
"""
