"""Methods over a grid of parameters, with rows that outlast a crash."""
