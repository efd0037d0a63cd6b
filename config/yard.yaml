# The tutorial's scenario: three sensors watch a cart in a yard. Every noise is a wrong guess.
# Only the simulator reads the keys that start with true_.
version: 1
period: 0.2
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.02, velocity_decay: 5}
true_model: {acceleration_noise: 0.3}
prior: {covariance: [9, 9, 1, 1]}
graph: {type: chain, nodes: [door, mast, shed]}
filter: {type: flooding, rounds: 2}
gate: 0.999
sensors:
  - {nodes: [door], type: position, R: 0.01, true_R: 0.25}
  - {nodes: [mast], type: position, R: 0.25, true_R: 0.04}
  - {nodes: [shed], type: range, position: [15, 15], R: 0.001, true_R: 0.01}
