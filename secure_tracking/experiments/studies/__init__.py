"""The studies of the four papers, each run through the real link and filters."""
