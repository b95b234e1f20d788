"""The conditions of the maximum principle, worked out in symbols for people to read."""
