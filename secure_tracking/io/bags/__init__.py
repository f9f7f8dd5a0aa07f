"""Bags, written and read without ROS."""
