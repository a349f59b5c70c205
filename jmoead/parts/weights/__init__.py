"""The first weights, and their adaptation."""
