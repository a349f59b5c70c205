"""Runs, stores and scores a plan's cells."""
