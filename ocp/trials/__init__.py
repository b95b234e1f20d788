"""Trying a plan or a rule: many runs at once, under noise or over scenarios."""
