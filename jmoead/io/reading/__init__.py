"""Reads the fronts that other tools write."""
