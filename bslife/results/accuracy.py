"""How well a fit predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from bslife.hints import Frame
from bslife.inference.accuracy import Concordance
from bslife.inputs.messages import refuse_unknown
from bslife.inputs.requests import PREDICTION_KEYWORDS
from bslife.reports import accuracy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class AccuracyMethods:
    """Scores of the predictions, for a fit or a posterior."""

    outcome: Any

    def _scored(self, data: Any, keywords: dict[str, Any]) -> accuracy.Scored:
        known = ("data", *accuracy.OUTCOME_KEYWORDS, *PREDICTION_KEYWORDS)
        refuse_unknown(keywords, known, "This score")
        return accuracy.scored(self.outcome, data, keywords)

    def concordance(self, data: Frame | None = None, **keywords: Any) -> Concordance:
        """Return the share of pairs in which the unit predicted to live longer did so.

        This is Harrell's C: 0.5 is chance, and 1 a perfect order. A pair counts if one unit is
        known to have outlived the other's failure while under observation. Rows are ranked by
        their median life or, with a cured share, by their survival to the median failure time.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Held-out rows, with the columns of the fit; incomplete ones are left out. By default
            the fitted rows, which flatter the model.
        **keywords
            Those of :meth:`predict`; and ``status``, ``upper``, ``entry`` or ``freq_weights``
            for `data`, where the fit was given values and not a column's name.

        Returns
        -------
        Concordance
            A named tuple: ``statistic``, ``se``, and the numbers of ``concordant``,
            ``discordant`` and ``tied`` pairs.
        """
        return accuracy.concordance(self._scored(data, keywords))

    def brier_score(
        self, at: ArrayLike, data: Frame | None = None, **keywords: Any
    ) -> float | pd.Series:
        """Return the mean squared error of the predicted survival; lower is better.

        Rows censored earlier are made up for by weighting the rest, which assumes that
        censoring does not depend on the covariates.

        Parameters
        ----------
        at : float or sequence of float
            The times.
        data, **keywords
            As in :meth:`concordance`.

        Returns
        -------
        float or Series
            One score for each time.
        """
        return accuracy.brier_score(self._scored(data, keywords), at)

    def plot_calibration(
        self,
        at: float,
        data: Frame | None = None,
        *,
        bins: int | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw the observed share failed by a time against the predicted one, in bins of risk.

        Parameters
        ----------
        at : float
            The time.
        data : DataFrame or dict, optional
            As in :meth:`concordance`.
        bins : int, optional
            The most groups of about equal size; by default 2 to 10, as the failures allow. A
            group in which no unit was followed for so long is not drawn.
        alpha : float
            One minus the level of each group's limits.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        **keywords
            As in :meth:`concordance`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        return accuracy.plot_calibration(self._scored(data, keywords), at, bins, alpha, ax)
