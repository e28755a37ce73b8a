"""Robust estimators that stay consistent under censoring."""
