"""Dynamic programming: the Hamilton-Jacobi-Bellman equation on a grid of states."""
