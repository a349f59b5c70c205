"""Moved to `jmoead.changes.fingerprint`."""

from jmoead.changes.fingerprint import fingerprint

__all__ = ["fingerprint"]
