"""Bayesian results, and the models with gamma rates or a gamma process."""
