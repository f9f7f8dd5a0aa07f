"""Bayesian filters over any motion model, measurement model and likelihood."""
