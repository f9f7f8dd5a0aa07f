"""Adapters between the package's values and standard ROS messages."""
