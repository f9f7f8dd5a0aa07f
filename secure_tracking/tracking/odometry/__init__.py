"""A robot's odometry as the control of its motion."""
