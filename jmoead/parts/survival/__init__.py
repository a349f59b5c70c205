"""Which points survive a generation."""
