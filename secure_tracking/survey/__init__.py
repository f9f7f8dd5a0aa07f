"""Finds the sensors' positions from the ranges of one walk."""
