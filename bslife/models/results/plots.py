"""Figures of the fitted distribution."""

from bslife.models.results.predictions import PredictionMethods


class PlotMethods(PredictionMethods):
    """The fitted distribution beside the data."""
