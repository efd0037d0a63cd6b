# Four robots with drifting odometry and no map find their poses by seeing each other.
# The first robot's frame becomes the common one, and the others join it as they meet.
version: 1
period: 0.2
graph:
  type: open                 # A robot's neighbours are whoever it hears
  nodes: [ada, bert, cleo, dan]
filter: {type: flooding, rounds: 2}
sensors:
  - nodes: [ada, bert, cleo, dan]
    type: odometry
    noise: {forward: 0.04, sideways: 0.02, heading: 0.03, turn: 0.03, floor: 0.002}
  - nodes: [ada, bert, cleo, dan]
    type: range_bearing      # Each reading names the team-mate that it is of
    R: [0.0025, 0.0004]
    lifetime: 0.5
    reach: 7
    field_of_view: 3
simulation:
  radio_range: 12
  robots:
    ada: {path: [[0, 0], [6, 0], [6, 5], [0, 5]], speed: 0.6}
    bert: {path: [[7, 2], [1, -3], [-3, 3]], speed: 0.7}
    cleo: {path: [[-2, 7], [3, 2], [4, 8]], speed: 0.5}
    dan: {path: [[16, 6], [8, 4], [9, -3], [14, -2]], speed: 0.8}
