"""Plain rclpy, with nothing of dkf_ros: a robot that turns while its camera sees a target.

It keeps the clock, and waits for each step's odometry. It prints those as JSON, by step.
"""

import json
import math
import random
import time

import rclpy
from geometry_msgs.msg import Point32, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud
from tf2_msgs.msg import TFMessage

FIRST, STEPS, STEP, MILLISECOND = 10_000, 30, 10**8, 10**6
TURN_RATE, MOUNT = 1.5, 0.25

rclpy.init()
node = rclpy.create_node("robot")
clock = node.create_publisher(Clock, "/clock", 10)
moving = node.create_publisher(TFMessage, "/tf", 100)
kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
fixed = node.create_publisher(TFMessage, "/scout/tf_static", kept)
camera = node.create_publisher(PointCloud, "/scout/blobs", 100)
estimates, noise, deadline = {}, random.Random(0), time.monotonic() + 200


def seconds(stamp):
    return (stamp - FIRST * STEP) / 1e9


def link(stamp, parent, child, x, heading):
    made = TransformStamped(child_frame_id=child)
    made.header.stamp, made.header.frame_id = Time(nanoseconds=stamp).to_msg(), parent
    made.transform.translation.x = x
    rotation = made.transform.rotation
    rotation.z, rotation.w = math.sin(heading / 2), math.cos(heading / 2)
    return TFMessage(transforms=[made])


def see(stamp):
    """The target goes from (4, 1) along y at 1 m/s, and the robot stands at (1, 0)."""
    east, north, heading = 3, 1 + seconds(stamp), TURN_RATE * seconds(stamp)
    ahead = math.cos(heading) * east + math.sin(heading) * north - MOUNT
    left = math.cos(heading) * north - math.sin(heading) * east
    cloud = PointCloud(points=[Point32(x=noise.gauss(ahead, 0.02), y=noise.gauss(left, 0.02))])
    cloud.header.stamp, cloud.header.frame_id = Time(nanoseconds=stamp).to_msg(), "camera"
    return cloud


def hear(message):
    position = message.pose.pose.position
    estimates[Time.from_msg(message.header.stamp).nanoseconds // STEP] = position.x, position.y


def tick(step):
    clock.publish(Clock(clock=Time(nanoseconds=step * STEP + 20 * MILLISECOND).to_msg()))


def wait(condition):
    while not condition():
        assert time.monotonic() < deadline
        rclpy.spin_once(node, timeout_sec=0.02)


odometry = node.create_subscription(Odometry, "/relay/odometry", hear, 100)
fixed.publish(link(0, "base_link", "camera", MOUNT, 0))
# Each is heard by a node and by the recorder.
wait(lambda: all(each.get_subscription_count() >= 2 for each in (moving, fixed, camera)))
wait(lambda: clock.get_subscription_count() >= 3 and node.count_publishers(odometry.topic_name))
step = FIRST - 1
while not estimates or max(estimates) < step:  # The clock creeps on until the network answers.
    assert time.monotonic() < deadline
    step += 1
    tick(step)
    patience = time.monotonic() + 1
    wait(lambda: step in estimates or time.monotonic() > patience)  # noqa: B023
estimates.clear()
moving.publish(link(step * STEP, "map", "base_link", 1.0, TURN_RATE * seconds(step * STEP)))
for step in range(step + 1, step + 1 + STEPS):  # noqa: B020
    camera.publish(see(step * STEP - 30 * MILLISECOND))  # It comes before its transform.
    moving.publish(link(step * STEP, "map", "base_link", 1.0, TURN_RATE * seconds(step * STEP)))
    tick(step)
    wait(lambda: step in estimates)  # noqa: B023
print(json.dumps(estimates))
rclpy.shutdown()
