"""A robot's odometry, from tables and from bags."""
