# Four robots patrol a yard. They lose the target and each other, and pass on what they know.
version: 1
period: 0.1
model:                       # A target that wanders, and is drawn back to the middle of the yard
  type: continuous
  dimensions: 2
  A: [[0, 0, 1, 0], [0, 0, 0, 1], [-0.01, 0, -0.15, 0], [0, -0.01, 0, -0.15]]
  Q: [0, 0, 0.1, 0.1]
prior:
  covariance: [30, 30, 0.3, 0.3]
graph: {type: open}          # A robot's neighbours are whoever it hears
filter: {type: flooding, rounds: 2}
sensors:                     # The courier has none, and only carries what it hears
  - nodes: [east, west, north]
    type: range_bearing
    R: [0.01, 0.0004]
    reach: 10
    field_of_view: 2.4
simulation:
  radio_range: 8
  robots:
    east: {path: [[14, -8], [14, 6], [4, 6], [4, -8]], speed: 1.6}
    west: {path: [[-12, 4], [-4, 4], [-4, -10], [-14, -10]], speed: 1.4}
    north: {path: [[-10, 14], [0, 6], [10, 14]], speed: 1.2}
    courier: {path: [[-12, -4], [12, -4], [0, 12]], speed: 2.5}
