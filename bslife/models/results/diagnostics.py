"""Residuals, influence and the diagnostic report."""

from bslife.models.results.predictions import PredictionMethods


class DiagnosticMethods(PredictionMethods):
    """Which cases decide the fit."""
