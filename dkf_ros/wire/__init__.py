"""Messages, records and states as bytes. It knows neither ROS nor any transport."""
