"""The tracker: from readings, odometry and other measurements to estimates."""
