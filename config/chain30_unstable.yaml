# Battilotti, Cacace and d'Angelo's chain with A + 0.1 I. Their node k is node k - 1 here.
version: 1
period: 0.25
model:
  type: linear
  A: [[1.1, 0, 0.25, 0], [0, 1.1, 0, 0.25], [0, 0, 1.1, 0], [0, 0, 0, 1.1]]
  Q:
    - [1.302083333333e-5, 0, 7.8125e-5, 0]
    - [0, 1.302083333333e-5, 0, 7.8125e-5]
    - [7.8125e-5, 0, 0.0025, 0]
    - [0, 7.8125e-5, 0, 0.0025]
prior:
  mean: [0, 0, 0, 0]
  covariance: 0.1
graph: {type: chain, nodes: 30, weights: {laplacian: 2}}
filter: {type: smdkf, rounds: 10}
sensors:
  - {nodes: [4, 9, 14, 19, 29], type: linear, C: [[1, 0, 0, 0]], R: 0.01}
  - {nodes: [24], type: linear, C: [[0, 1, 0, 0]], R: 0.01}
