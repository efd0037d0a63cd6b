# A simulated crowd crosses a hall. Each of four cameras sees a part, with misses and false alarms.
version: 1
period: 0.2
frame: map
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.05}
prior: {covariance: [100, 100, 1, 1]}
targets:
  type: anonymous
  radius: 0.25
  simulated: {count: 10, area: [[0, 0], [16, 10]], speed: 1}
graph: {type: ring, nodes: 4}
filter: {type: flooding, rounds: 2}
sensors:
  - {nodes: [0], type: position, R: 0.02, reach: 13, detection: {viewpoint: [0, 0]}}
  - {nodes: [1], type: position, R: 0.02, reach: 13, detection: {viewpoint: [16, 0]}}
  - {nodes: [2], type: position, R: 0.02, reach: 13, detection: {viewpoint: [16, 10]}}
  - {nodes: [3], type: position, R: 0.02, reach: 13, detection: {viewpoint: [0, 10]}}
