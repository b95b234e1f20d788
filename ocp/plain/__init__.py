"""A problem's conveniences, rewritten into the plain form that the solvers know."""
