# Four cameras in the corners of a room follow the people in it. No number here came from a truth.
version: 1
period: 0.25
frame: map
# `dkf tune` gave this motion for the tracks of cmc1, taken as tagged targets.
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.147, velocity_decay: 8.84}
prior: {covariance: [9, 9, 0.5, 0.5]}    # Of a new track, only the velocity comes from here
targets: {type: anonymous, radius: 0.25}    # Half the width of a person's shoulders
graph: {type: edges, edges: [[1, 2], [2, 3], [3, 4]]}
filter: {type: flooding, rounds: 3}
# Each detection brings its covariance, and R is for the simulator. A viewpoint is where the long
# axes of a camera's covariances meet. The probability is how often, in cmc1, a camera saw someone
# whom the other three saw. Offsets, factors and clutter are from `dkf tune` on cmc3.
sensors:
  - &camera
    nodes: [1]
    type: position
    R: 0.01
    field_of_view: [[1.78, -0.25], [6.55, -0.25], [6.55, 3.66], [1.78, 3.66]]
    detection: {viewpoint: [0.24, 3.0], probability: 0.93, clutter: 0.0541}
    offset: [-0.163, -0.056]
    covariance_factor: 0.351
  - <<: *camera
    nodes: [2]
    detection: {viewpoint: [7.15, 3.41], probability: 0.93, clutter: 0.0525}
    offset: [0.067, 0.201]
    covariance_factor: 0.351
  - <<: *camera
    nodes: [3]
    detection: {viewpoint: [7.63, 0.37], probability: 0.93, clutter: 0.0662}
    offset: [0.213, -0.022]
    covariance_factor: 0.351
  - <<: *camera
    nodes: [4]
    detection: {viewpoint: [0.25, 1.25], probability: 0.93, clutter: 0.0748}
    offset: [-0.117, -0.123]
    covariance_factor: 0.351
