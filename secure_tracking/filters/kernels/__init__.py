"""Compiled twins of the filters' inner loops, for kinematic motion and distances. Tests hold them to the NumPy path."""
