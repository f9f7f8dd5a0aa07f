"""All that is peculiar to ranges: their model, their geometry, and a position from them alone."""
