# A Clearpath Husky outdoors (test1.bag of robot_localization): GPS and wheel odometry.
# map is east, north and up about the first fix.
version: 1
period: 0.1
frame: map
datum: {latitude: 42.375812, longitude: -71.1473947, altitude: 7.3}
transforms:
  # The turn that best lays the odometry's path on the fixes. Even then the two are up to 14 m
  # apart, so only the odometry's velocity is used, and that needs no translation.
  odom: {yaw: 2.24}
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.5}
prior:
  mean: [0, 0, 0, 0]
  covariance: [25, 25, 1, 1]
graph: {type: chain, nodes: [gps, wheels]}
filter: {type: modified_ci, rounds: 3}
sensors:
  - {nodes: [gps], type: position, topic: /fix, message: sensor_msgs/NavSatFix}
  - nodes: [wheels]
    type: velocity
    topic: /husky_velocity_controller/odom
    message: nav_msgs/Odometry
    # The messages claim 0.001, which leaves out the heading's drift: an error that lasts, and so
    # does not average out over ten messages a second.
    message_covariance: false
    R: 0.5
