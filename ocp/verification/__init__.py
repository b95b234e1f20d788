"""The conditions that a plan of any method is held to, one file to a condition."""
