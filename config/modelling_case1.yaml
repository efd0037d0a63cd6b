# Case 1 of Lyu, Li, Shi and Shi, "On the Effects of Modeling Errors on Distributed Continuous-time
# Filtering": A, C, Q and R are all wrong.
# Their graph is only in a figure, so a ring stands in. The state is [vx, x, vy, y].
version: 1
period: 0.1
model:
  type: continuous
  A: [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]]
  Q: 0.05
  positions: [1, 3]
  velocities: [0, 2]
true_model:
  A: [[-0.1, 0, 0, 0], [1, -0.1, 0, 0], [0, 0, -0.1, 0], [0, 0, 1, -0.1]]
  Q: 0.03
prior:
  mean: [0.2, 1, 0.2, 1]
  covariance: 0.1
graph: {type: ring, nodes: [1, 2, 3, 4, 5, 6]}
filter: {type: kalman_bucy, rounds: 4, gain: 10}
sensors:
  - {nodes: [1], type: linear, C: [[0, 1.1, 0, 0]], true_C: [[0, 1, 0, 0]], R_density: 0.3, true_R_density: 0.2}
  - {nodes: [2], type: linear, C: [[0, 2.1, 0, 0]], true_C: [[0, 2, 0, 0]], R_density: 0.3, true_R_density: 0.2}
  - {nodes: [3], type: linear, C: [[0, 3.1, 0, 0]], true_C: [[0, 3, 0, 0]], R_density: 0.3, true_R_density: 0.2}
  - {nodes: [4], type: linear, C: [[0, 0, 0, 1.1]], true_C: [[0, 0, 0, 1]], R_density: 0.3, true_R_density: 0.2}
  - {nodes: [5], type: linear, C: [[0, 0, 0, 2.1]], true_C: [[0, 0, 0, 2]], R_density: 0.3, true_R_density: 0.2}
  - {nodes: [6], type: linear, C: [[0, 0, 0, 3.1]], true_C: [[0, 0, 0, 3]], R_density: 0.3, true_R_density: 0.2}
