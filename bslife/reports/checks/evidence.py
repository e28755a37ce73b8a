"""What the figure of a diagnosis shows of the model: its failures, and the leading misfit."""

import numpy as np

from bslife.diagnostics import smoothing
from bslife.diagnostics.residuals import residuals
from bslife.diagnostics.rows import failure_count
from bslife.diagnostics.spells import failures_by_risk, failures_by_time
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import Evidence, Trace
from bslife.inputs import syntax
from bslife.inputs.specifications.base import Specification
from bslife.reports.checks import candidates
from bslife.reports.checks.candidates import Term
from bslife.reports.checks.rivals import Finding
from bslife.reports.checks.verdict import Verdict
from bslife.reports.outcome import Outcome

_MOST_LEVELS = 13
_MOST_GROUPS = 200


def _band(centre: Array, errors: Array) -> Array:
    return centre + np.multiply.outer([-2.0, 2.0], errors)


def _periods(fit: Fit) -> Array:
    """Return log times that share the failures evenly, with a last period for any quiet end."""
    seen, counts = fit.cases.recorded, fit.cases.by_row.counts
    times, count = seen.upper[seen.failed], int(np.clip(np.sqrt(failure_count(fit)), 2, 8))
    shares = np.arange(1, count + 1) / count
    ends = np.unique(np.quantile(times, shares, weights=counts[seen.failed], method="inverted_cdf"))
    if seen.bound is None:  # a rounded time stands for failures on both sides of it
        distinct = np.unique(times)
        ends[:-1] = (ends[:-1] + distinct[np.searchsorted(distinct, ends[:-1], side="right")]) / 2
    if seen.lower.max() > ends[-1] + 0.1:
        ends = np.append(ends, seen.lower.max())
    ends[-1] = max(ends[-1], seen.lower.max())
    return np.append(-np.inf, ends)


def failures_evidence(outcome: Outcome, verdict: Verdict) -> Evidence:
    """Return the failures in each period, beside those that the fit and its rival expect."""
    fit, spec = outcome.fit, outcome.spec
    ends = _periods(fit)
    observed, expected = failures_by_time(fit.cases.by_row, fit.theta, ends)
    places = np.arange(len(observed))
    band = np.maximum(_band(expected, np.sqrt(expected)), 0.0)
    traces = [
        Trace(places, observed, "Observed", "bars"),
        Trace(places, expected, "Expected", band=band),
    ]
    if (better := verdict.better) is not None and better.check in ("plateau", "distribution"):
        rival = better.rival.outcome.fit
        label = better.rival.model.specification.name
        traces.append(
            Trace(places, failures_by_time(rival.cases.by_row, rival.theta, ends)[1], label)
        )
    ticks = [
        f"{float(f'{end:.3g}'):g}" for end in (ends if spec.log_response else np.exp(ends))[1:]
    ]
    xlabel = f"Period of {spec.layout.endog_name}, by its end"
    return Evidence(traces, "Observed and expected failures", xlabel, "Failures", ticks=ticks)


def _classes(spec: Specification, term: Term) -> tuple[Array, list[str]] | None:
    """Return each row's level of a term, and the levels' names; None if it has too many."""
    columns = candidates.location_design(spec)[:, term.part]
    keys = columns[:, 0] if term.width == 1 else columns @ np.sqrt(np.arange(2, term.width + 2))
    levels, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    if len(levels) > _MOST_LEVELS:
        return None
    given = spec.sample.columns
    used = [n for n in syntax.read_code(term.name).names.variables if n in given] if given else []
    # A factor's levels have names of their own.
    if len(used) == 1 and spec.parameters.names[term.part.start] != term.name:
        return codes, [str(given[used[0]][row]) for row in firsts]
    return codes, [f"{level:.3g}" for level in levels]


def _along(
    spec: Specification, terms: list[Term], values: Array, title: str, ylabel: str
) -> Evidence:
    """Return the mean of some residuals along a term, in each class of a second one."""
    counts, design = spec.reported.by_row.counts, candidates.location_design(spec)
    known = {term.name: _classes(spec, term) for term in terms}
    # The term with more values goes on the axis.
    terms = sorted(terms, key=lambda t: -len(c[1]) if (c := known[t.name]) else -np.inf)
    first, parts = terms[0], {"": np.ones(len(values), bool)}
    if len(terms) == 2 and (split := known[terms[1].name]):
        parts = {f"{terms[1].name} = {name}": split[0] == j for j, name in enumerate(split[1])}
    elif len(terms) == 2:
        high = terms[1].centred(design)[:, 0] > 0
        parts = {f"{terms[1].name} below its mean": ~high, f"{terms[1].name} above it": high}
    traces, classes = [], known[first.name]
    for label, rows in parts.items():
        if classes is None:
            x, mean, errors = smoothing.smooth(
                design[rows, first.part.start], values[rows], counts[rows]
            )
        else:
            x = np.arange(len(classes[1]))
            mean, errors = smoothing.level_means(
                classes[0][rows], values[rows], counts[rows], len(x)
            )
        traces.append(Trace(x, mean, label, band=_band(mean, errors)))
    return Evidence(traces, title, first.name, ylabel, 0.0, classes[1] if classes else ())


def _term_evidence(outcome: Outcome, finding: Finding) -> Evidence:
    spec, fit = outcome.spec, outcome.fit
    terms = [term for term in candidates.main_terms(spec, fit) if term.name in finding.covariates]
    if finding.check == "form":
        values = residuals(fit.cases, fit.theta, "martingale")
        return _along(
            spec, terms, values, "Excess failures along the covariate", "Mean martingale residual"
        )
    assert fit.cases.law.dispersion is not None
    values = np.nan_to_num(fit.cases.by_row.terms(fit.theta, 1).first[fit.cases.law.dispersion])
    design, name = candidates.location_design(spec), spec.dispersion_name

    def pull(term: Term) -> float:
        columns = term.centred(design)
        return np.max(np.abs(values @ columns) / np.linalg.norm(columns, axis=0))

    title = f"Where the data ask for a larger or smaller {name}"
    return _along(spec, [max(terms, key=pull)], values, title, f"Mean score of log {name}")


@np.errstate(all="ignore")
def _hazard_evidence(fit: Fit) -> Evidence:
    """Return observed over expected failures, from the earliest for their rows to the latest."""
    count = int(np.clip(np.sqrt(failure_count(fit)), 2, 12))
    edges, observed, expected = failures_by_risk(fit.cases.by_row, fit.theta, count)
    ticks = [f"{-100 * np.expm1(-edge):.2g}".replace("1e+02", "100") for edge in edges[1:]]
    places, ratio = np.arange(len(observed)), observed / expected
    # On the scale of its root, a count's error is a half.
    band = np.maximum(_band(np.sqrt(observed), np.full(len(observed), 0.5)), 0.0) ** 2 / expected
    xlabel = "Fitted probability of failure (%), by the band's end"
    traces = [Trace(places, ratio, band=band)]
    return Evidence(
        traces, "The hazard against the fitted one", xlabel, "Observed / expected", 1.0, ticks
    )


def leading_evidence(outcome: Outcome, verdict: Verdict) -> Evidence:
    """Return the evidence for the first alarm on the model; by default, that on its hazard."""
    on_model = (
        f for f in verdict.leaders.values() if f.check not in ("convergence", "cases", "robust")
    )
    finding = next(on_model, None)
    check = finding and finding.check
    if finding and check in ("form", "shape"):
        return _term_evidence(outcome, finding)
    if finding and check == "groups" and verdict.clusters and verdict.groups is not None:
        deviates = verdict.clusters.deviates
        order = np.argsort(deviates)[:: len(deviates) // _MOST_GROUPS + 1]
        band = _band(deviates[order], np.ones(len(order)))
        ticks = list(map(str, verdict.groups[order])) if len(order) <= _MOST_LEVELS else []
        traces = [Trace(np.arange(len(order)), deviates[order], style="points", band=band)]
        labels = f"{finding.term}, in order", "Shift in standard errors"
        return Evidence(traces, "Each group against the fit", *labels, 0.0, ticks)
    if check == "ties":
        seen, counts = outcome.fit.cases.recorded, outcome.fit.cases.by_row.counts
        logs, codes = np.unique(seen.lower[seen.exact].round(10), return_inverse=True)
        times = logs if outcome.spec.log_response else np.exp(logs)
        traces = [Trace(times, np.bincount(codes, counts[seen.exact]), style="points")]
        return Evidence(
            traces, "Failures that share a time", outcome.spec.layout.endog_name, "Failures", 0.0
        )
    return _hazard_evidence(outcome.fit)
