"""Which subproblems make children."""
