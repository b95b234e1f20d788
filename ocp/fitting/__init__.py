"""From observations to estimates: maximum likelihood by collocation, and its uncertainty."""
