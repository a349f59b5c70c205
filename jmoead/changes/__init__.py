"""Tells whether code or data has changed. In doubt, it has."""
