# The type of /tf, for where there is no ROS distribution to bring it: the ROS 2 wheels lack it.
# DDS matches types by name, so it is generated in a package of its real name.
cmake_minimum_required(VERSION 3.21)
project(tf2_msgs)

find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} msg/TFMessage.msg DEPENDENCIES geometry_msgs)
include(../repair_wheel_targets.cmake)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
