"""`jmoead benchmark`: checks and times a device against the CPU."""
