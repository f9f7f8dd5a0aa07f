"""Simulated targets and what their sensors measure."""
