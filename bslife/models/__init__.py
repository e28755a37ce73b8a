"""The statsmodels model classes: make a specification, fit it, and return results."""
