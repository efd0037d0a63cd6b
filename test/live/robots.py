"""Plain rclpy, with nothing of dkf_ros: robots that each see one target through one message type.

It also keeps the clock.

Usage: robots.py NAME...   Prints each robot's last odometries, less the truth, as JSON.
"""

import json
import math
import sys
import time

import rclpy
from geometry_msgs.msg import (
    PointStamped,
    PoseStamped,
    PoseWithCovarianceStamped,
    TwistStamped,
    TwistWithCovarianceStamped,
)
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix, Range

VX, VY, YAW = 1.5, -0.5, 1.0
ANCHORS = [(0.0, 0.0), (40.0, 0.0), (0.0, 40.0)]
# Metres in a degree of longitude and of latitude, at 45 degrees north on WGS 84.
EAST, NORTH = 78846.8, 111131.8
COVARIANCE = [0.01 * (index % 7 == 0) for index in range(36)]

rclpy.init()
node = rclpy.create_node("robots")
began, deadline = 1000, time.monotonic() + 300
clock = node.create_publisher(Clock, "/clock", 1)
publishers, errors, newest = {}, {}, {}


def truth(seconds):
    return 12 + VX * (seconds - began), 25 + VY * (seconds - began)


def publish(topic, message, stamp, frame="map"):
    if topic not in publishers:
        publishers[topic] = node.create_publisher(type(message), topic, qos_profile_sensor_data)
    message.header.stamp, message.header.frame_id = stamp, frame
    publishers[topic].publish(message)


def place(pose, x, y):
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = math.sin(YAW / 2), math.cos(YAW / 2)


def sense(now):
    stamp, (x, y) = now.to_msg(), truth(now.nanoseconds / 1e9)
    point, pose, covered = PointStamped(), PoseStamped(), PoseWithCovarianceStamped()
    point.point.x, point.point.y = x, y
    place(pose.pose, x, y)
    place(covered.pose.pose, x, y)
    covered.pose.covariance = COVARIANCE
    twist, covered_twist, odometry = TwistStamped(), TwistWithCovarianceStamped(), Odometry()
    twist.twist.linear.x, twist.twist.linear.y = VX, VY
    covered_twist.twist.twist, covered_twist.twist.covariance = twist.twist, COVARIANCE
    place(odometry.pose.pose, x, y)
    odometry.child_frame_id = "base_link"
    odometry.twist.twist.linear.x = math.cos(YAW) * VX + math.sin(YAW) * VY
    odometry.twist.twist.linear.y = -math.sin(YAW) * VX + math.cos(YAW) * VY
    odometry.pose.covariance = odometry.twist.covariance = COVARIANCE
    for topic, message in {
        "/point": point,
        "/pose": pose,
        "/covered_pose": covered,
        "/twist": twist,
        "/covered_twist": covered_twist,
        "/odom": odometry,
    }.items():
        publish(topic, message, stamp)
    fix = NavSatFix(latitude=45 + y / NORTH, longitude=7 + x / EAST, position_covariance_type=2)
    fix.status.status, fix.position_covariance = 0, [0.01 * (i % 4 == 0) for i in range(9)]
    publish("/fix", fix, stamp, "antenna")
    for number, (ax, ay) in enumerate(ANCHORS):
        distance = Range(min_range=0.1, max_range=500.0, range=math.hypot(x - ax, y - ay))
        publish(f"/range_{number}", distance, stamp, f"anchor_{number}")
    if publishers["/fix"].get_subscription_count():
        publish("/range_0", Range(min_range=0.1, max_range=500.0, range=math.inf), stamp)


def hear(name, message):
    newest[name] = Time.from_msg(message.header.stamp).nanoseconds // 10**8
    x, y = truth(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)
    position, velocity = message.pose.pose.position, message.twist.twist.linear
    errors.setdefault(name, []).append(
        {
            "position": math.hypot(position.x - x, position.y - y),
            "velocity": math.hypot(velocity.x - VX, velocity.y - VY),
            "variance": message.pose.covariance[0],
            "frame": message.header.frame_id,
        }
    )


names, step = sys.argv[1:], began * 10
for name in names:
    node.create_subscription(Odometry, f"{name}/odometry", lambda m, n=name: hear(n, m), 10)
while min(len(errors.get(name, [])) for name in names) < 50 and time.monotonic() < deadline:
    step += 1
    for early in (60, 30, 0):
        sense(Time(nanoseconds=step * 10**8 - early * 10**6))
    clock.publish(Clock(clock=Time(nanoseconds=step * 10**8 + 8 * 10**7).to_msg()))
    # The clock waits for every network. While they are starting, it creeps on.
    patience = time.monotonic() + (60 if len(errors) == len(names) else 0.5)
    while any(newest.get(name, 0) < step for name in names) and time.monotonic() < patience:
        rclpy.spin_once(node, timeout_sec=0.1)
print(json.dumps({name: history[-9:] for name, history in errors.items()}))
rclpy.shutdown()
