"""Residuals, influence and outlier tests: which cases decide a fit."""
