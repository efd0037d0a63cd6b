"""ROS messages to readings and back, by their field names alone, so no ROS is needed.

A message passes two stages, live and in a recording alike. `decode` finds what it says, in its own
frame and whenever it comes. `place` brings that into the scenario's frame, which may have to wait
for a transform or a pose. `convert` joins the two for a live node.
"""
