"""The least that a run can cost: two plain rclpy processes start, hear each other and end.

Usage: python -m benchmarks.bare_pair OWN OTHER   Start it twice, with the two names swapped.
"""

import sys

import rclpy
from std_msgs.msg import Bool

own, other = sys.argv[1:]
rclpy.init()
node, heard = rclpy.create_node(own), []
publisher = node.create_publisher(Bool, own, 10)
node.create_subscription(Bool, other, lambda message: heard.append(message.data), 10)
# Each says whether it has heard the other, and ends once it has been heard or the other is gone.
while not (any(heard) or (heard and not publisher.get_subscription_count())):
    publisher.publish(Bool(data=bool(heard)))
    rclpy.spin_once(node, timeout_sec=0.01)
publisher.publish(Bool(data=True))
rclpy.shutdown()
