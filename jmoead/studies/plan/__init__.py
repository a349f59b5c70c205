"""Reads and checks a plan."""
