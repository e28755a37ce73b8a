"""Accelerated life tests."""

from bslife.models.results.predictions import PredictionMethods


class LifeTestMethods(PredictionMethods):
    """Acceleration factors and checks of a life-stress law."""
