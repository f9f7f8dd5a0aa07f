"""What happens to a reading on its way, and the likelihood that results."""
