"""Figures that compare several fits of the same lifetimes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bslife.graphics import candidates
from bslife.graphics.axes import TimeAxis
from bslife.inference import nested
from bslife.inference.cohort import Cohort
from bslife.inference.nonparametric import ObservedSurvival
from bslife.inputs.columns import as_floats
from bslife.inputs.specifications.base import Specification
from bslife.reports import plotted_groups
from bslife.reports.cases import case_panel
from bslife.results.base import ResultsBase
from bslife.results.bayes_draws import BayesDraws
from bslife.results.comparison import compare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _common_spec(fits: Mapping[Any, Any]) -> Specification:
    """Return a specification whose time axis suits all of the fits of some lifetimes."""
    plotted_groups.refuse_too_many(len(fits), "fits", "Pass the best few.")
    # One response in time units puts every fit on that scale.
    name = min(fits, key=lambda name: fits[name].outcome.spec.log_response)
    spec = fits[name].outcome.spec
    for other, fit in fits.items():
        if not nested.same_lifetimes(spec.reported, fit.outcome.spec.reported):
            raise ValueError(
                f"{name!r} and {other!r} use different rows or responses. A missing value in one "
                "model's covariates is a common cause: fit all to the same complete rows."
            )
    return spec


def _read(
    fits: Any, where: Any, given: Any
) -> tuple[dict[Any, Cohort], ObservedSurvival, TimeAxis]:
    """Return each fit's cohort, the observed survival, and the time axis that suits them all."""
    kinds = ResultsBase, BayesDraws
    if not isinstance(fits, Mapping) or not all(isinstance(f, kinds) for f in fits.values()):
        raise ValueError(
            "fits must map names to the results of fit() or fit_bayes(), such as "
            "{'Weibull': bsf.weibull(formula, data).fit()}."
        )
    spec = _common_spec(fits)
    outcomes = {
        name: fit.outcome.at_centre if isinstance(fit, BayesDraws) else fit.outcome
        for name, fit in fits.items()
    }
    rows = np.ones(spec.reported.nrows)
    if where is not None:
        rows = as_floats(spec.sample.rows.align_vector(where, "where"), "where")
        if not (np.isin(rows, (0, 1)).all() and rows.any()):
            raise ValueError("where must be True for the rows to show, and False for the rest.")
    origin = plotted_groups.read_log_age(given, "given", spec.log_response)
    richest = max(outcomes.values(), key=lambda outcome: len(outcome.spec.layout.exog_names))
    observed = plotted_groups.observed_curve(richest, rows == 1, origin)
    if observed.end <= observed.origin:
        raise ValueError("No unit was observed beyond given=. Choose an earlier age.")
    cohorts = {
        name: plotted_groups.fitted_cohort(outcome, rows == 1, observed.origin)
        for name, outcome in outcomes.items()
    }
    return cohorts, observed, plotted_groups.time_axis(spec)


def plot_comparison(
    fits: Mapping[Any, Any],
    *,
    where: ArrayLike | None = None,
    given: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw each fit's survival over the Kaplan-Meier curve, or Turnbull's for intervals.

    A fit's curve is the mean of its rows' curves, so models with different covariates can
    be compared. Beside a model of times, ``logbs`` is shown in time units too. If censoring
    depends on the covariates, as when each stress level has its own stopping time, the pooled
    observed curve is biased and the figure says so: show one level at a time with `where`.

    Parameters
    ----------
    fits : dict
        Names and results, all fitted to the same rows. A posterior gives its predictive curve.
    where : array_like of bool, optional
        Show only these rows, such as one treatment group. The fits are not changed.
    given : float, optional
        Show survival given that this age is reached.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    cohorts, observed, time = _read(fits, where, given)
    pooled = plotted_groups.PlottedGroup("", next(iter(cohorts.values())), observed)
    times = plotted_groups.time_grid([pooled], time.log_response, observed.end)
    fitted = {name: cohort.survival(times) for name, cohort in cohorts.items()}
    return candidates.survival_figure(fitted, observed, time, ax)


def plot_comparison_quantiles(
    fits: Mapping[Any, Any],
    *,
    where: ArrayLike | None = None,
    given: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw each fit's quantiles against those of the Kaplan-Meier or Turnbull curve.

    A good fit follows the diagonal. The axes are logarithmic, which shows the early failures
    that a survival curve hides.

    Parameters
    ----------
    fits, where, given, ax
        As in :func:`plot_comparison`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    cohorts, observed, time = _read(fits, where, given)
    shares = observed.plotting_positions()[1]
    if not len(shares):
        raise ValueError(
            "These rows show no quantile: none failed, or all did within one interval. Use "
            "plot_comparison."
        )
    fitted = {name: cohort.quantiles(shares) for name, cohort in cohorts.items()}
    for name, quantiles in fitted.items():
        cohort = cohorts[name]
        quantiles[(quantiles > cohort.known_until) | (shares >= 1 - cohort.plateau)] = np.nan
    return candidates.quantile_figure(fitted, observed, time, ax)


def plot_comparison_cpo(fits: Mapping[Any, Any], *, ax: Axes | None = None) -> Figure:
    """Draw each row's log CPO under several Bayesian fits.

    The higher mark belongs to the model that predicts that row better from the other rows, and
    each model's marks add up to its LPML.

    Parameters
    ----------
    fits : dict
        Names and results of ``fit_bayes``, which :func:`compare` can rank.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    if not isinstance(fits, Mapping) or not all(isinstance(f, BayesDraws) for f in fits.values()):
        raise ValueError(
            "fits must map names to the results of fit_bayes(), such as "
            "{'Weibull': bsf.weibull(formula, data).fit_bayes()}."
        )
    spec, ordinates = _common_spec(fits), {}
    compare(fits)  # refuses densities beside probabilities, and warns of unstable ordinates
    for name, fit in fits.items():
        own, seen = fit.outcome.spec, fit.outcome.spec.reported.recorded
        if not own.row_labels.equals(spec.row_labels) or not np.allclose(
            own.reported.lifetimes.lower, spec.reported.lifetimes.lower
        ):
            raise ValueError(f"{name!r} has its rows in another order. Fit all to the same frame.")
        to_times = np.where(seen.exact & (own.log_response > spec.log_response), seen.lower, 0.0)
        values = fit.outcome.ordinates()[0] - to_times
        ordinates[f"{name} (LPML {own.reported.by_row.counts @ values:.1f})"] = values
    panel = case_panel(
        spec, next(iter(ordinates.values())), np.arange(0), by_row=True, ylabel="log CPO"
    )
    return candidates.ordinates_figure(panel.x, ordinates, panel.xlabel, ax)
