"""A solution as piecewise polynomials, its sequence of arcs, and their junctions."""
