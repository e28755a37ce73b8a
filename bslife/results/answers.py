"""The answers that a fit and a posterior give alike."""

from bslife.results.accuracy import AccuracyMethods
from bslife.results.effects import EffectMethods
from bslife.results.forecasts import ForecastMethods


class AnswerMethods(ForecastMethods, EffectMethods, AccuracyMethods):
    """Forecasts, effects and scores, all made from ``outcome``."""
