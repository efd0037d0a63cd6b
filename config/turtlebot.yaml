# A simulated TurtleBot under Nav2 (nav2_turtlebot.mcap of evo): AMCL and wheel odometry.
version: 1
period: 0.1
frame: map
transforms:
  # AMCL moves odom about as it drifts, so only the odometry's velocity is used, turned by the
  # angle that best lays its path on AMCL's.
  odom: {yaw: 0.415}
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 0.1}
prior:
  mean: [0, 0, 0, 0]
  covariance: [400, 400, 0.01, 0.01]
graph: {type: chain, nodes: [amcl, wheels]}
filter: {type: modified_ci, rounds: 3}
sensors:
  - {nodes: [amcl], type: position, topic: /amcl_pose, message: geometry_msgs/PoseWithCovarianceStamped}
  # Its messages' covariance is all zero, so R is used.
  - {nodes: [wheels], type: velocity, topic: /odom, message: nav_msgs/Odometry, R: 0.1}
