"""Site files, range logs and track files."""
