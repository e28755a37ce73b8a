"""Models one step larger than a fit: tests of which of them are worth fitting."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from bslife.diagnostics.rows import failure_count
from bslife.diagnostics.spells import Spells
from bslife.estimation.cases import Cases
from bslife.estimation.fit import Fit
from bslife.estimation.law import Predictor
from bslife.families.derivatives import Array

#: New columns, as a function of some rows of the reported design.
Columns = Callable[[Array], Array]
_COLLINEAR = 1e-8


@np.errstate(all="ignore")
def score_tests(
    fit: Fit, reported: Cases, index: int, additions: Sequence[Columns]
) -> list[tuple[float, int]]:
    """Return Rao's statistic and its degrees of freedom for each addition to one predictor.

    All come from one pass over the rows. Columns that the model has already give no degree of
    freedom. Where the likelihood bends upwards only a fit can tell, and the statistic is inf.
    """
    own = fit.cases.law.slices[index]
    totals: Any = None
    for rows, part in fit.cases.in_blocks(4):
        design = reported.take(rows).law.predictors[0].design
        assert design is not None
        design = np.asfortranarray(design)  # the additions read it column by column
        columns = [addition(design) for addition in additions]
        predictors = list(part.law.predictors)
        present, _, offset = predictors[index]
        if present is None:
            present = np.ones((len(design), own.stop - own.start))
        wider = np.vstack([present.T, *(added.T for added in columns)]).T
        predictors[index] = Predictor(wider, wider.shape[1], offset)
        added = own.stop + np.arange(wider.shape[1] - present.shape[1])
        point = np.insert(fit.theta, own.stop, np.zeros(len(added)))
        sums = part.with_predictors(predictors).evaluate(point[None])[1:]
        totals = sums if totals is None else tuple(map(np.add, totals, sums))
    gradient, information = totals[0][0], -totals[1][0]
    old = np.setdiff1d(np.arange(len(point)), added)
    mixed, tests = information[np.ix_(added, old)], []
    # The fit's own information is that of its last step but one, too rough to show collinearity.
    bread = fit.cases.identify(fit.coordinates, fit.theta, information[np.ix_(old, old)]).bread
    scores = gradient[added] - mixed @ bread @ gradient[old]
    variance = information[np.ix_(added, added)] - mixed @ bread @ mixed.T
    scale = np.sqrt(np.maximum(np.abs(information.diagonal()[added]), 1e-300))
    scores, variance = scores / scale, np.nan_to_num(variance / np.outer(scale, scale))
    for chosen in np.split(added - own.stop, np.cumsum([c.shape[1] for c in columns])[:-1]):
        strengths, axes = np.linalg.eigh(variance[np.ix_(chosen, chosen)])
        kept = np.abs(strengths) > _COLLINEAR
        statistic = np.sum((scores[chosen] @ axes[:, kept]) ** 2 / strengths[kept])
        tests.append((np.inf if (strengths[kept] < 0).any() else statistic, int(kept.sum())))
    return tests


def corrected_ratio(statistic: float, df: int, fit: Fit) -> float:
    """Shrink a likelihood ratio by the normal linear model's Bartlett factor, in failures."""
    failures = max(failure_count(fit), 1.0)
    return statistic * max(1 - (len(fit.theta) + df / 2) / failures, 0.0)


@np.errstate(all="ignore")
def plateau_gain(fit: Fit) -> float:
    """Return twice the log-likelihood that a cured share gains with nothing else refitted.

    It is zero unless the likelihood rises as the share leaves zero.
    """
    spells = Spells.of(fit.cases, fit.theta)
    alive = spells.take(~spells.failed)
    late = spells.take(spells.entered > 0)
    unentered = spells.counts.sum() - late.counts.sum()

    def gain(logit: float) -> float:
        rise = alive.counts @ np.logaddexp(0.0, logit + alive.survived)
        fall = late.counts @ np.logaddexp(0.0, logit + late.entered)
        return 2 * float(rise - fall - unentered * np.logaddexp(0.0, logit))

    return max(0.0, *map(gain, (-14.0, -8.0, -5.0, -3.0)))


def one_sided_pvalue(statistic: float) -> float:
    """Return half the chi-square tail: exact on a boundary, and a bound between two families."""
    return float(special.ndtr(-np.sqrt(statistic))) if statistic > 1e-6 else 1.0
