"""Serial ports and sockets, with no ROS."""
