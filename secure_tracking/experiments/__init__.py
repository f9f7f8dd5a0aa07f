"""Simulated scenarios, offline runs, metrics and reports."""
