"""The checks of the model itself: each tries a rival, and asks whether it gains and matters."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bslife.diagnostics import extensions
from bslife.diagnostics.changes import change_of_hazard, change_of_lives
from bslife.diagnostics.clusters import ClusterTest
from bslife.diagnostics.hazard import DEGREE, HazardTest, hazard_test
from bslife.diagnostics.rows import failure_count
from bslife.diagnostics.spells import Spells
from bslife.estimation.covariance import Covariance
from bslife.estimation.fit import Fit
from bslife.estimation.newton import MAXITER
from bslife.families.derivatives import Array
from bslife.reports.checks import candidates
from bslife.reports.checks.candidates import Candidate
from bslife.reports.checks.rivals import Finding, Subject, clustered

#: Each check's share of the false alarms. That of the families is a bound, which few designs reach.
LEVELS = {"form": 0.015, "shape": 0.015, "plateau": 0.01, "groups": 0.01, "distribution": 0.01}
_FAMILY_LEVEL = 0.017  # an AIC that is better by 4.5
_AMPLE_FAILURES = 12  # for each parameter
_SPARE_FAILURES = 5  # beyond a rival's parameters
_SHAPE_FAILURES = 5  # for each of the shape's coefficients
_WORTH_A_FIT = 20  # times the level: a score test can understate a likelihood ratio
_MOST_LEADERS = 3
_MANY_FAILURES = 1000  # from here on the hazard test sees whatever another family would mend
_SIMPLE_FAMILIES = ("WeibullModel", "LogNormalModel", "LogLogisticModel")
# Where few units fail, the other families seldom have a maximum, and are slow to show it.
_LEAST_HAZARD = 0.1  # cumulative, at the average failure
_COSTLY_FAMILIES = ("GammaModel", "GeneralizedGammaModel")
_COSTLY_MAXITER = 15
_NOTICEABLE_INFLATION = 1.1


def _strictness(fit: Fit) -> float:
    """Return a factor for the rivals' levels: with few failures a rival gains too easily."""
    return float(np.clip(failure_count(fit) / (_AMPLE_FAILURES * len(fit.theta)), 0.4, 1.0))


def ratio_test(check: str, fit: Fit, rival: Fit) -> tuple[float, float]:
    """Return a rival's p-value, and its likelihood ratio less twice its extra parameters."""
    df = len(rival.theta) - len(fit.theta)
    ratio = max(2 * float(rival.solution.value - fit.solution.value), 0.0)
    ratio = extensions.corrected_ratio(ratio, df, fit) if df > 0 else ratio
    gain = ratio - 2 * max(df, 0)
    if check in ("distribution", "plateau"):
        return extensions.one_sided_pvalue(ratio if check == "plateau" else gain), gain
    return float(special.chdtrc(max(df, 1), ratio / _design_effect(fit, rival))), gain


def _design_effect(fit: Fit, rival: Fit) -> float:
    """Return Rao and Scott's first-order allowance for clusters, in the added parameters."""
    df = len(rival.theta) - len(fit.theta)
    if fit.covariance.groups is None or df < 1:
        return 1.0
    own, wider = (np.sum(each.solution.information * each.cov) for each in (fit, rival))
    return float(np.fmax((wider - own) / df, 1.0))


def _judged(subject: Subject, finding: Finding, rival: Any) -> Finding:
    """Complete a finding from its rival's fit."""
    fit = rival.outcome.fit
    pvalue, gain = ratio_test(finding.check, subject.fit, fit)
    if pvalue > finding.level:
        return replace(finding, pvalue=pvalue, gain=gain, remedy="")
    ratio = 2 * float(fit.solution.value - subject.fit.solution.value)
    effect, matters = change_of_lives(subject.fit, fit, ratio)
    judged = replace(finding, pvalue=pvalue, gain=gain, effect=effect, matters=matters)
    return replace(judged, significant=True, rival=rival)


def _added_terms(subject: Subject, check: str, index: int, tried: list[Candidate]) -> list[Finding]:
    """Score-test every candidate, and fit the leaders."""
    if not tried:
        return []
    fit, spec = subject.fit, subject.spec
    tests = extensions.score_tests(fit, spec.reported, index, [each.columns for each in tried])
    spare = failure_count(fit) - len(fit.theta) - _SPARE_FAILURES
    if check == "shape":
        spare = min(
            spare, failure_count(fit) / _SHAPE_FAILURES - fit.cases.law.predictors[index].size
        )
    new = [(each, *test) for each, test in zip(tried, tests, strict=True) if test[1]]
    if too_wide := [each.code for each, _, df in new if df > spare]:
        what = (
            f"the {check}" if len(too_wide) == len(new) else f"{len(too_wide)} terms of the {check}"
        )
        subject.unchecked.append(f"{what} (too few failures for a larger model)")
    new = sorted((entry for entry in new if entry[2] <= spare), key=lambda e: 2 * e[2] - e[1])
    findings, level, fitted, best = [], _strictness(fit) * LEVELS[check] / max(len(new), 1), 0, 0.0
    for each, statistic, df in new:
        pvalue = float(special.chdtrc(df, statistic)) if statistic < np.inf else np.nan
        finding = Finding(check, each.code, pvalue, level=level)
        promising = not pvalue > _WORTH_A_FIT * level and statistic > 0.6 * best
        if promising and fitted < _MOST_LEADERS:
            finding = _fitted_term(subject, finding, each)
            fitted += statistic < np.inf or finding.significant or len(new) > 20
            best = max(best, finding.gain)
        findings.append(finding)
    return findings


def _fitted_term(subject: Subject, finding: Finding, candidate: Candidate) -> Finding:
    try:
        data, changes = candidate.dataset(subject.spec)
    except ValueError:  # such as an interaction with an empty cell
        data, changes = None, {}
    if data is None or (rival := subject.rival(data)) is None:
        if not finding.pvalue > finding.level:
            subject.unchecked.append(f"{candidate.code} in the {finding.check} (it has no fit)")
        return finding
    start = f"the parameter {subject.spec.dispersion_name} " * (finding.check == "shape")
    finding.complaint, finding.remedy = start + candidate.complaint, subject.call(changes)
    finding.covariates = tuple(term.name for term in candidate.terms)
    return _judged(subject, finding, rival)


def _form_and_shape(subject: Subject) -> list[Finding]:
    spec, fit, law = subject.spec, subject.fit, subject.fit.cases.law
    terms = candidates.main_terms(spec, fit)
    tried, left = candidates.form_candidates(spec, terms, failure_count(fit))
    findings, unchecked = _added_terms(subject, "form", 0, tried), [left]
    if spec.has_histories:
        unchecked += ["a shape that changes with the covariates (they change with time)"] * bool(
            terms
        )
    elif law.dispersion is not None and law.predictors[law.dispersion].size:
        tried, left = candidates.shape_candidates(terms)
        findings += _added_terms(subject, "shape", law.dispersion, tried)
        unchecked.append(left)
    elif terms:
        unchecked.append("a shape that changes with the covariates (this fit estimates none)")
    subject.unchecked.extend(filter(None, unchecked))
    return findings


def _plateau(subject: Subject, is_suspect: bool) -> list[Finding]:
    spec, fit = subject.spec, subject.fit
    if "cure" in spec.refusals or fit.cases.law.has_plateau or fit.cases.recorded.failed.all():
        return []
    finding = Finding("plateau", "cure", level=_strictness(fit) * LEVELS["plateau"])
    gain = extensions.plateau_gain(fit)
    if not (is_suspect or gain > (1.0 if failure_count(fit) > _MANY_FAILURES else 0.0)):
        return [replace(finding, pvalue=extensions.one_sided_pvalue(gain))]
    data, changes = subject.with_cure()
    if (rival := subject.rival(data)) is None:
        subject.unchecked.append("a plateau (the cure model has no fit)")
        return []
    own = rival.outcome.fit
    share = float(np.mean(special.expit(own.cases.law.at(own.theta).cure_logit(-np.inf))))
    digits = int(np.clip(-np.log10(max(1 - share, 1e-9)), 0, 6))
    percent = f"{100 * share:.{digits}f}" if share > 0.1 else f"{100 * share:.2g}"
    finding.complaint = f"the failures level off, as if {percent}% of the units never fail"
    finding.remedy = subject.call(changes)
    return [_judged(subject, finding, rival)]


def _family(subject: Subject, kind: str) -> Finding | None:
    is_held = not subject.spec.parameters.is_free.all()
    if kind == subject.spec.model_name and not is_held:
        return None
    rival = subject.rival(
        kind=kind, maxiter=_COSTLY_MAXITER if kind in _COSTLY_FAMILIES else MAXITER
    )
    if rival is None or not rival.outcome.fit.solution.stationary:
        return None
    name = rival.model.specification.name
    finding = Finding(
        "distribution",
        name,
        level=_strictness(subject.fit) * _FAMILY_LEVEL,
        remedy=subject.call({}, kind),
    )
    finding.complaint = f"the {name} distribution fits better"
    if kind == subject.spec.model_name:
        finding.complaint = "the data contradict the values that are held"
    return _judged(subject, finding, rival)


def hazard_finding(subject: Subject, test: HazardTest) -> Finding:
    """Return the hazard test as a finding, with where the failures are too many."""
    spec, level = subject.spec, LEVELS["distribution"]
    finding = Finding(
        "distribution", "hazard", test.pvalue, test.statistic - 2 * DEGREE, level=level
    )
    if test.pvalue > level:
        return finding
    finding.significant = True
    finding.effect, finding.matters = change_of_hazard(subject.fit, test)
    finding.complaint = f"the failures do not follow the {spec.name} hazard"
    finding.remedy = "res.plot_diagnostics()"
    if spec.layout.formulas is not None and _has_other_families(subject):
        finding.remedy = f"bslife.compare_families({subject.arguments({}, other_family=True)})"
    return finding


def _has_other_families(subject: Subject) -> bool:
    """Tell whether the families' likelihoods are of the same things as this model's."""
    spec = subject.spec
    return not spec.log_response and spec.cuts_of_times is None


def check_model(subject: Subject) -> tuple[list[Finding], HazardTest | None]:
    """Return the findings on the form, the shape, a plateau and the distribution."""
    fit = subject.fit
    test = hazard_test(fit) if fit.cases.groups is None else None
    hazard = [] if test is None else [hazard_finding(subject, test)]
    is_long = failure_count(fit) > _MANY_FAILURES
    is_suspect = test is not None and (hazard[0].alarm if is_long else test.pvalue < 0.05)
    findings = _form_and_shape(subject) + _plateau(subject, is_suspect)
    leader = max((f for f in findings if f.alarm), key=lambda f: f.gain, default=None)
    if test and leader and hazard[0].significant and leader.rival.outcome.fit.solution.stationary:
        after = hazard_test(leader.rival.outcome.fit)
        if after is None or after.statistic < test.statistic / 2:
            hazard[0].explained_by = leader.check
            hazard[0].dismissed = after is None or after.pvalue > hazard[0].level
    families: list[Finding] = []
    if not _has_other_families(subject):
        times = "log times" if subject.spec.log_response else "grouped times"
        subject.unchecked.append(f"other families (they do not model {times})")
    elif is_suspect or test is None or not is_long:
        spells = Spells.of(fit.cases.by_row, fit.theta)
        is_seen = np.average(spells.left, weights=spells.counts * spells.failed) > _LEAST_HAZARD
        kinds = (*_SIMPLE_FAMILIES, *["BSModel"] * bool(is_seen))
        families = list(filter(None, (_family(subject, kind) for kind in kinds)))
        if not families:
            subject.unchecked.append("other families (none can be fitted to these data)")
        elif is_seen and hazard and hazard[0].alarm and not hazard[0].explained_by:
            families += _costly_families(subject, hazard[0], [*findings, *families])
    return [*findings, *families, *hazard], test


def _costly_families(subject: Subject, hazard: Finding, known: list[Finding]) -> list[Finding]:
    """Try the gamma families if nothing else mends the hazard, simplest first."""
    found: list[Finding] = []
    for kind in _COSTLY_FAMILIES:
        if max(finding.gain for finding in (*known, *found)) < hazard.gain + 2:
            found += filter(None, [_family(subject, kind)])
    return found


def check_groups(
    subject: Subject, test: ClusterTest, groups: Array, labels: Any, code: str
) -> Finding:
    """Return the finding on groups, whose `code` is what the user would pass for them."""
    finding = Finding("groups", code.strip("'"), test.pvalue, test.gain - 2, level=LEVELS["groups"])
    if test.pvalue > finding.level:
        return finding
    finding.significant, finding.matters = True, test.inflation > _NOTICEABLE_INFLATION
    finding.complaint = f"units in the same group of {finding.term} are alike"
    finding.remedy = subject.call({"groups": code}, fit="")
    finding.rival = None if subject.spec.has_histories else subject.with_groups(labels[groups])
    if finding.rival is None:
        finding.remedy = subject.call({}, fit=clustered(code))
        finding.rival = subject.rival(covariance=Covariance("cluster", groups))
    if finding.rival is not None:
        own = np.s_[: max(len(subject.spec.parameters.coefficients), 1)]
        errors = finding.rival.outcome.estimate.log_errors, subject.fit.estimate.log_errors
        ratios = errors[0][own] / errors[1][own]
        finding.effect = float(np.fmax.reduce(ratios) - 1)
    return finding
