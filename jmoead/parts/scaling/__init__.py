"""The ideal point and the objectives' scales."""
