# A lamp wanders over a floor, beneath three photodiodes that hang 3 m up.
period: 0.1
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.01}
prior: {mean: [0, 0, 0, 0], covariance: [1, 1, 0.02, 0.02]}
graph: {type: ring, nodes: 3}
filter: {type: flooding, rounds: 2}
sensors:
  - {nodes: [0], type: brightness, position: [-4, -3, 3], parameters: {candela: 800}, R: 0.1}
  - {nodes: [1], type: brightness, position: [5, -2, 3], parameters: {candela: 800}, R: 0.1}
  - {nodes: [2], type: brightness, position: [0, 5, 3], parameters: {candela: 800}, R: 0.1}
