"""Site files and sensor lists."""
