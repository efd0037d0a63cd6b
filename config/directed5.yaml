# Section V of Lyu, Wen, Lv, Duan and Shi, "Distributed State Estimation for Discrete-Time Linear
# Systems over Directed Graphs". Their graph is only in a figure, so a directed ring stands in.
# Q is their (31), reordered to match A and C.
version: 1
period: 0.25
model: {type: constant_velocity, dimensions: 2, acceleration_noise: [[1, 0.5], [0.5, 1]]}
prior:
  mean: [1, 1, 1, 1]
  covariance: 10
graph: {type: ring, nodes: [1, 2, 3, 4, 5], directed: true}
filter: {type: cbdf, rounds: 10}
sensors:
  - {nodes: [1, 2, 4], type: position, R: 1}
  - {nodes: [3, 5], type: velocity, R: 5}
