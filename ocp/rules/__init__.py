"""The public Policy: a rule that gives the controls at any state, and its storage."""
