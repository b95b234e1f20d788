"""Numerical methods that know nothing of optimal control."""
