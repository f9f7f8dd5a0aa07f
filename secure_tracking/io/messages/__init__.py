"""What ROS messages hold, whether rclpy or a bag delivers them."""
