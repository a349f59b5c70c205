"""The evolution strategy whose subproblems share one curve through the variables' space."""
