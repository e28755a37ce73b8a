"""Predictions, tests and confidence limits from a fitted likelihood."""
