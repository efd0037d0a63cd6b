# Four cameras in the corners of a room follow the people in it. No number here came from a truth.
# `dkf tune` on cmc3 wrote `acceleration_noise`, from a guess of 0.5, and all of each camera's
# `offset`, `covariance_factor` and `detection`. `python -m benchmarks survey` repeats that.
version: 1
period: 0.25
frame: map
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.101}
prior: {covariance: [9, 9, 0.5, 0.5]}    # Of a new track, only the velocity comes from here
targets: {type: anonymous, radius: 0.25}    # Half the width of a person's shoulders
graph: {type: edges, edges: [[1, 2], [2, 3], [3, 4]]}
filter: {type: flooding, rounds: 3}
sensors:
  - &camera
    nodes: [1]
    type: position
    R: 0.01    # For the simulator, since each recorded detection brings its covariance
    field_of_view: [[1.78, -0.25], [6.55, -0.25], [6.55, 3.66], [1.78, 3.66]]
    offset: [-0.153, -0.059]
    covariance_factor: 0.332
    detection: {clutter: 0.0619, viewpoint: [0.5, 3.03], probability: 0.99}
  - <<: *camera
    nodes: [2]
    offset: [0.057, 0.198]
    covariance_factor: 0.332
    detection: {clutter: 0.0575, viewpoint: [6.95, 3.07], probability: 0.99}
  - <<: *camera
    nodes: [3]
    offset: [0.197, -0.018]
    covariance_factor: 0.332
    detection: {clutter: 0.0741, viewpoint: [7.16, 0.48], probability: 0.99}
  - <<: *camera
    nodes: [4]
    offset: [-0.101, -0.121]
    covariance_factor: 0.332
    detection: {clutter: 0.0811, viewpoint: [0.51, 1.4], probability: 0.99}
