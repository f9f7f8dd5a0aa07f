"""What every node runs on: its process, its parameters and its queues."""
