"""Where children go in a decomposition."""
