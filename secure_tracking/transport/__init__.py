"""The link's two ends: from a range to a frame, and from a frame to a reading."""
