"""What is kept beside the population."""
