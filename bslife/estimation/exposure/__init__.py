"""Cumulative exposure: a life that is used up at a rate which changes with the stress."""
