"""`flooding` on an open graph."""

from dkf_ros.protocol.sharing.flooding import FloodingNode

OpenFloodingNode = FloodingNode
