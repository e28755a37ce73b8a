"""Likelihood-ratio tests that give each stress level its own location or shape."""

import numpy as np
from scipy import linalg

from bslife.estimation.fit import Fit
from bslife.estimation.law import Predictor
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inference import nested

_NEGLIGIBLE = 1e-9  # the share of a column's length that rounding could leave
_SPIKE = np.log(1e4)  # a diverging fit with such a density has collapsed onto a failure time


def lack_of_fit(fit: Fit, levels: Array) -> tuple[float, int]:
    """Return the statistic and degrees of freedom for adding one location per level."""
    cases, (location, *shapes) = fit.cases, fit.cases.law.predictors
    held = cases.law.holds_intercept
    df = _with_levels(location, levels, held).size - location.size
    if df <= 0:
        raise ValueError(
            f"The model already fits each of the {levels.max() + 1} level(s) freely, so nothing "
            "is left to test it with. A law needs more stress levels than it has coefficients, "
            "the intercept included."
        )
    # A level of survivors is fitted perfectly by an infinite life, and one that is wholly
    # left-censored by a zero life. Leaving their rows out gives that supremum exactly.
    latest, earliest = _common_span(cases.recorded, levels)
    telling = (np.isfinite(latest) | cases.law.has_plateau) & np.isfinite(earliest)
    kept = np.flatnonzero(cases.of_cases(1.0 * telling[levels], "Having a failure at its level"))
    supremum = 0.0
    if len(rows := cases.rows_of(kept)):
        predictors = [_with_levels(location.take(rows), levels[rows], held)]
        predictors += [_independent(shape.take(rows)) for shape in shapes]
        supremum = float(_maximize(fit.take(kept), predictors).solution.value)
    return _statistic(supremum, fit), df


def shows_spread(lifetimes: Lifetimes, levels: Array) -> Array:
    """Tell for each level whether its rows rule out that all lives there are equal."""
    latest, earliest = _common_span(lifetimes, levels)
    return latest > earliest


def common_shape(fit: Fit, levels: Array, predictor: int) -> tuple[float, int]:
    """Return the statistic and degrees of freedom for one value of a shape per level.

    Each level has its own location under both hypotheses, and must show some spread.
    """
    predictors = [_independent(own) for own in fit.cases.law.predictors]
    predictors[0], predictors[predictor] = _with_levels(predictors[0], levels), Predictor(None, 1)
    common = _maximize(fit, predictors)
    predictors[predictor] = _with_levels(Predictor(None, 1), levels)
    separate = _maximize(common, predictors)
    return _statistic(float(separate.solution.value), common), predictors[predictor].size - 1


def _common_span(lifetimes: Lifetimes, levels: Array) -> tuple[Array, Array]:
    """Return each level's latest lower end and earliest upper end."""
    latest, earliest = np.full(levels.max() + 1, -np.inf), np.full(levels.max() + 1, np.inf)
    np.maximum.at(latest, levels, lifetimes.lower)
    np.minimum.at(earliest, levels, lifetimes.upper)
    return latest, earliest


def _basis(columns: Array, lengths: Array) -> Array:
    """Return orthogonal columns that span those which are not negligible beside `lengths`."""
    left, strengths, _ = linalg.svd(columns / np.where(lengths > 0, lengths, 1.0), False)
    return left[:, strengths > _NEGLIGIBLE] * np.sqrt(len(columns))


def _independent(predictor: Predictor) -> Predictor:
    """Return the predictor without the columns that the loss of some rows made redundant."""
    if predictor.design is None:
        return predictor
    basis = _basis(predictor.design, np.linalg.norm(predictor.design, axis=0))
    return Predictor(basis if basis.size else None, basis.shape[1], predictor.offset)


def _with_levels(predictor: Predictor, levels: Array, has_constant: bool = False) -> Predictor:
    """Return the predictor with a free constant for each level, or for all but the first."""
    design = 1.0 * (levels[:, None] == np.unique(levels))
    if (own := predictor.design) is not None:
        within = own - design @ (design.T @ own / design.sum(axis=0)[:, None])
        design = np.hstack([design, _basis(within, np.linalg.norm(own, axis=0))])
    if not has_constant:
        return Predictor(design, design.shape[1], predictor.offset)
    if design.shape[1] == 1:
        return Predictor(
            None, 0, np.zeros(len(levels)) if predictor.offset is None else predictor.offset
        )
    return Predictor(design[:, 1:], design.shape[1] - 1, predictor.offset)


@np.errstate(all="ignore")
def _maximize(known: Fit, predictors: list[Predictor]) -> Fit:
    """Fit other predictors to a fit's rows; its point is one more start if they can reach it."""
    fit = nested.fit_predictors(known.cases, predictors)
    cases = fit.cases
    if (start := nested.embed(fit, known, known.theta)) is not None:
        climbed = fit.estimator.solve(cases, fit.coordinates, start[None]).select(0)
        if climbed.value > fit.solution.value + 1e-8:
            fit = Fit(cases, fit.coordinates, fit.estimator, fit.covariance, climbed)
    levelled_off = (
        fit.estimate.diverging.any() and _peak(fit) < _SPIKE and not cases.rests_on_few(fit.theta)
    )
    if not (fit.converged or levelled_off):
        raise ValueError(
            "With parameters of its own for each level the likelihood has no maximum: some level "
            "has too few distinct failure times. Merge levels with by=, or use a simpler family."
        )
    return fit


def _peak(fit: Fit) -> float:
    """Return the highest log density at an exact failure time."""
    rows = fit.cases.by_row.terms(fit.theta).value
    return rows.max(where=fit.cases.recorded.exact, initial=-np.inf)


def _statistic(supremum: float, restricted: Fit) -> float:
    statistic = 2 * (supremum - float(restricted.solution.value))
    if not statistic > -1e-3:
        raise ValueError(
            "The maximum with parameters for each level was not found, so there is no test. Use "
            "a family with fewer parameters, or hold a shape with fixed=."
        )
    return max(statistic, 0.0)
