"""The papers' studies, and the benchmarks that need no ROS."""
