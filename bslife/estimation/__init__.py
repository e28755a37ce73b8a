"""Censored likelihoods, their solvers and covariances, on plain arrays with a batch axis."""
