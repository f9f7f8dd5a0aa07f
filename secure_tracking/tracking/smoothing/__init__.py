"""Estimates from a whole recording at once."""
