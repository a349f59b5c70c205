"""Gaussian processes, and the features of points that they see."""
