"""Figures of the fitted distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bslife.graphics import curves
from bslife.graphics.curves import Captions, Curve
from bslife.graphics.style import read_colours
from bslife.hints import LimitMethod, NewRows, PerRow
from bslife.inference.bands import KNOTS
from bslife.inference.limits import Method
from bslife.inputs.messages import check_alpha, refuse_unknown
from bslife.inputs.requests import ROW_KEYWORDS
from bslife.inputs.variables import Variables
from bslife.reports import plotted_groups, probability_plot, stress_plot
from bslife.reports.limits import warn_of_gaps
from bslife.reports.plotted_groups import PlottedGroup, read_log_age, time_grid
from bslife.results.intervals import METHOD_KEYWORDS
from bslife.results.predictions import PredictionMethods

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KEYWORDS = ("exog", "by", "alpha", "method", "given", "label", "color", "ax", *ROW_KEYWORDS)


class PlotMethods(PredictionMethods):
    """The fitted distribution beside the data."""

    def _plotted(
        self,
        exog: Any,
        by: Any,
        given: Any,
        alpha: float | None,
        method: str,
        label: str | None,
        color: Any,
        keywords: dict[str, Any],
    ) -> tuple[list[PlottedGroup], Captions, Method]:
        """Validate what the figures of curves share."""
        refuse_unknown(keywords, (*_KEYWORDS, *METHOD_KEYWORDS), "This figure")
        for_limits = {name: keywords.pop(name) for name in METHOD_KEYWORDS if name in keywords}
        if alpha is not None:
            check_alpha(alpha)
        if isinstance(exog, str):
            raise ValueError(f"exog holds new rows. To group by a column, write by={exog!r}.")
        if keywords and exog is None:
            raise ValueError(f"{next(iter(keywords))}= describes new rows, so it needs exog too.")
        spec, groups, title = self._spec, [], ""
        origin = read_log_age(given, "given", spec.log_response)
        if exog is None or by is not None:
            panels = Variables(spec).panels(by)
            groups, title = plotted_groups.fitted_groups(self.outcome, panels, origin), panels.title
        if exog is not None:
            groups += plotted_groups.new_rows(self.outcome, exog, origin, keywords)
        own = "" if label is None else str(label), read_colours(color, len(groups))
        captions = Captions(plotted_groups.time_axis(spec), spec.name, title, alpha, *own)
        return groups, captions, self._limit_method(method, for_limits, KNOTS * len(groups))

    def plot_survival(
        self,
        exog: NewRows | None = None,
        *,
        by: PerRow | list[str] | None = None,
        alpha: float | None = 0.05,
        method: LimitMethod = "wald",
        given: float | None = None,
        until: float | None = None,
        label: str | None = None,
        color: Any = None,
        at_risk: bool = False,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw fitted survival, with pointwise bands, over each group's Kaplan-Meier curve.

        A group's fitted curve is the mean of its rows' curves, so the two are comparable
        even where covariates vary within it. With left or interval censoring the observed
        curve is Turnbull's. With delayed entry both start at the group's earliest entry.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, to draw one curve for each. The data are then shown only if `by` is given.
        by : str, list of str, array_like or False, optional
            Columns to group by, or one label per row; False pools all rows. By default the
            covariates, the stresses or the first factor, if that gives at most 7 groups.
        alpha : float or None
            One minus the level of the bands; None for no bands.
        method : {"wald", "profile", "rstar", "bootstrap"}
            How the bands are found; see :meth:`conf_int`.
        given : float, optional
            Show survival given that this age is reached.
        until : float, optional
            The last time of the fitted curves; by default the last one observed.
        label : str, optional
            The fit's name in the legend.
        color : color or list of colors, optional
            One colour for all curves, which then differ in their dashes, or one for each.
        at_risk : bool
            Whether to write each group's number at risk below the time axis. A unit that
            failed within an interval counts until that begins.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure. Earlier fits on it stay in the legend, and
            this one takes the next colours.
        **keywords
            What :meth:`predict` needs for new rows: ``offset``, ``exog_dispersion`` or
            ``exog_cure``; and what :meth:`conf_int` takes for the method.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        groups, captions, chosen = self._plotted(
            exog, by, given, alpha, method, label, color, keywords
        )
        is_log = self._spec.log_response
        if at_risk and not any(group.tally for group in groups):
            raise ValueError("at_risk counts the fitted rows, which exog hides. Pass by= as well.")
        times = time_grid(groups, is_log, read_log_age(until, "until", is_log))
        drawn = [
            Curve(
                g.label,
                g.cohort.survival(times, alpha, chosen),
                g.observed,
                g.cohort.plateau,
                g.tally,
            )
            for g in groups
        ]
        warn_of_gaps(chosen, (curve.fitted for curve in drawn))
        return curves.survival_figure(
            drawn, [g.cohort.origin for g in groups], captions, ax, at_risk
        )

    def plot_hazard(
        self,
        exog: NewRows | None = None,
        *,
        by: PerRow | list[str] | None = None,
        alpha: float | None = 0.05,
        method: LimitMethod = "wald",
        given: float | None = None,
        until: float | None = None,
        label: str | None = None,
        color: Any = None,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw the fitted hazard, with pointwise bands, and the observed one over bins of time.

        A group's hazard is that of its survivors. Where covariates vary within the group its
        frail units fail first, so that hazard can fall even though each unit's rises; pass
        `exog` for the hazard of a single unit.

        Parameters
        ----------
        exog, by, alpha, method, given, until, label, color, ax, **keywords
            As in :meth:`plot_survival`. By default each curve ends with its group's data.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        groups, captions, chosen = self._plotted(
            exog, by, given, alpha, method, label, color, keywords
        )
        is_log = self._spec.log_response
        last, drawn = read_log_age(until, "until", is_log), []
        for group in groups:
            times = time_grid(groups if group.observed is None else [group], is_log, last)
            band = group.cohort.hazard(times[np.isfinite(times)], is_log, alpha, chosen)
            drawn.append(Curve(group.label, band, group.observed))
        warn_of_gaps(chosen, (curve.fitted for curve in drawn))
        return curves.hazard_figure(drawn, captions, ax)

    def plot_probability(
        self,
        exog: NewRows | None = None,
        *,
        by: PerRow | list[str] | None = None,
        alpha: float | None = 0.05,
        method: LimitMethod = "wald",
        given: float | None = None,
        label: str | None = None,
        color: Any = None,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw each level's failures and fitted distribution on the family's probability paper.

        The paper is ruled for the fitted shape, so the fit is a straight line for every
        family, and levels with a common shape are parallel. The line bends where covariates
        vary within a group, and after delayed entry. The legend gives the counts and estimates.
        A stroke through a mark spans tied failures, and a number counts them where there is room.

        Parameters
        ----------
        exog, by, alpha, method, given, label, color, ax, **keywords
            As in :meth:`plot_survival`. To add the line at use conditions to the levels, pass
            both: ``plot_probability({"celsius": 130}, by="celsius")``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes. Its y values are probabilities.
        """
        groups, captions, chosen = self._plotted(
            exog, by, given, alpha, method, label, color, keywords
        )
        return probability_plot.plot_probability(self.outcome, groups, captions, chosen, ax)

    def plot_life_stress(
        self,
        stress: str | None = None,
        use: float | NewRows | None = None,
        *,
        quantiles: ArrayLike = (0.1, 0.5, 0.9),
        alpha: float | None = 0.05,
        method: LimitMethod = "wald",
        label: str | None = None,
        color: Any = None,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw the lifetimes against a stress, with fitted quantiles and pointwise bands.

        The axes make the stress's law a straight line. Any other covariate, and an offset, is
        held at one value, and each time is moved to the same quantile under that value. A
        number beside a mark counts the units that share it.

        Parameters
        ----------
        stress : str, optional
            The covariate along the axis. By default the first in a life-stress law, or else
            the first numeric one.
        use : float or dict, optional
            The stress in use, to which the lines are extended; the legend gives the lives there.
            A dict may also hold the other covariates, which are otherwise at their median or
            most common level.
        quantiles : float or sequence of float
            The probabilities of the lines; 0.1 is the B10 life.
        alpha : float or None
            One minus the level of the bands; None for no bands.
        method : {"wald", "profile", "rstar", "bootstrap"}
            How the bands are found; see :meth:`conf_int`.
        label : str, optional
            The fit's name in the legend. Its quantiles then share a colour.
        color : color or list of colors, optional
            One colour for all quantiles, or one for each.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure. Earlier fits on it stay in the legend.
        **keywords
            What :meth:`conf_int` takes for the method.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        if alpha is not None:
            check_alpha(alpha)
        chosen = self._limit_method(method, keywords, KNOTS * int(np.size(quantiles)))
        return stress_plot.plot_life_stress(
            self.outcome, stress, use, quantiles, alpha, chosen, label, color, ax
        )
