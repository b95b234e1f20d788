"""Matplotlib figures of each kind of result."""
