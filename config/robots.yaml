# A template: three robots and a mast follow one target. docs/scenario.md has every key.
version: 1
period: 0.1                  # Seconds between estimates
measurement_wait: 0.05       # How long after its stamp a measurement may still arrive
frame: map
datum: {latitude: 48.1374, longitude: 11.5755, altitude: 520}   # map's origin, for NavSatFix
transforms:
  camera: {translation: [10, 0, 4], yaw: 1.57}                  # Where camera lies in map
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.5}
prior:
  mean: [0, 0, 0, 0]         # x, y, vx, vy
  covariance: [100, 100, 4, 4]
graph:
  type: edges
  edges: [[tag, scout], [scout, mast], [mast, relay], [relay, tag]]
filter: {type: flooding, rounds: 2}
gate: 0.999
sensors:
  # The target carries a GPS receiver. Each fix brings its covariance; R stands in where none does.
  - {nodes: [tag], type: position, topic: /gps/fix, message: sensor_msgs/NavSatFix, R: 4}
  # A camera on the mast detects the target, in its own frame.
  - {nodes: [mast], type: position, topic: /detection, message: geometry_msgs/PointStamped, R: 0.1}
  # A moving robot ranges it. Topics with no leading slash are under the node's name: /scout/uwb.
  - nodes: [scout]
    type: range
    topic: uwb
    message: sensor_msgs/Range
    pose_topic: amcl_pose
    pose_message: geometry_msgs/PoseWithCovarianceStamped
    mount: [0.2, 0]          # On the robot
    offset: 0.15             # It reads this much too long
    R: 0.04
simulation:                  # For dkf run and dkf simulate; real robots ignore it
  robots:
    scout: {path: [[-8, -8], [8, -8], [8, 8], [-8, 8]], speed: 1.0}
