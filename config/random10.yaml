# The first scenario of Battilotti, Cacace and d'Angelo. Their 17 random edges are only in a figure,
# so another 17 stand in.
version: 1
period: 0.25
model:
  type: linear
  A: [[1, 0, 0.25, 0], [0, 1, 0, 0.25], [0, 0, 1, 0], [0, 0, 0, 1]]
  Q:
    - [1.302083333333e-5, 0, 7.8125e-5, 0]
    - [0, 1.302083333333e-5, 0, 7.8125e-5]
    - [7.8125e-5, 0, 0.0025, 0]
    - [0, 7.8125e-5, 0, 0.0025]
prior:
  mean: [0, 0, 0, 0]
  covariance: 0.1
graph:
  type: edges
  weights: laplacian
  edges: [[1, 5], [1, 9], [1, 10], [2, 5], [2, 6], [2, 7], [2, 10], [3, 5], [3, 9], [3, 10],
          [4, 6], [4, 10], [5, 7], [5, 9], [6, 7], [6, 8], [8, 9]]
filter: {type: dkf, rounds: 2}
sensors:
  - {nodes: [5], type: linear, C: [[1, 0, 0, 0]], R: 0.01}
  - {nodes: [10], type: linear, C: [[0, 1, 0, 0]], R: 0.01}
