"""What everything else stands on: pytrees, variables, populations and random draws."""
