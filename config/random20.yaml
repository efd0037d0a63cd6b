# Section V of Yang, Qian, Duan and Sun, "Distributed Kalman Filter with Ultimately Accurate Fused
# Measurement Covariance": nodes strewn over 300 m by 300 m, each in touch within 100 m. Their graph
# and their choice of sensors are only in a figure, so ours stand in.
version: 1
period: 0.1
model: {type: constant_velocity, dimensions: 2, acceleration_noise: [[1, 0.5], [0.5, 1]]}
prior:
  mean: [150, 150, 0, 0]
  covariance: 100
graph: {type: random_geometric, nodes: 20, radius: 0.33333333, seed: 1}
filter: {type: modified_ci, rounds: 4}
sensors:
  - {nodes: [0, 1, 2], type: position, axes: [x], R: 0.01}
  - {nodes: [3, 4, 5], type: position, axes: [y], R: 0.01}
