# Four cameras in the corners of a room follow the people in it. docs/targets.md names the data.
version: 1
period: 0.25
frame: map
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.15, velocity_decay: 5}
prior: {covariance: [9, 9, 0.5, 0.5]}    # Of a new track, only the velocity comes from here
targets: {type: anonymous, radius: 0.23}
graph: {type: edges, edges: [[1, 2], [2, 3], [3, 4]]}
filter: {type: flooding, rounds: 3}
# Each detection brings its covariance, and R is for the simulator. A viewpoint is where the long
# axes of a camera's covariances meet. An offset is a camera's median error on cmc1.
sensors:
  - &camera
    nodes: [1]
    type: position
    R: 0.01
    covariance_factor: 0.2    # The data's covariances are too wide for a person in plain sight
    field_of_view: [[1.78, -0.25], [6.55, -0.25], [6.55, 3.66], [1.78, 3.66]]
    offset: [-0.14, -0.04]
    detection: &scans {viewpoint: [0.24, 3.0], probability: 0.97, clutter: 0.08}
  - {<<: *camera, nodes: [2], offset: [0.09, 0.22], detection: {<<: *scans, viewpoint: [7.15, 3.41]}}
  - {<<: *camera, nodes: [3], offset: [0.20, -0.05], detection: {<<: *scans, viewpoint: [7.63, 0.37]}}
  - {<<: *camera, nodes: [4], offset: [-0.13, -0.15], detection: {<<: *scans, viewpoint: [0.25, 1.25]}}
