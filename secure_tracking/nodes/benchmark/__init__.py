"""The live benchmark, with its load and its relay."""
