"""Stored runs, and what makes one belong to a call."""
