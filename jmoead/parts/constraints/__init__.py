"""Constraint handling."""
