"""Make every check of a fit, and put the alarms in order: the likeliest cause first."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bslife.diagnostics.changes import change_of_lives
from bslife.diagnostics.clusters import ClusterTest, cluster_test
from bslife.diagnostics.hazard import HazardTest, hazard_test
from bslife.diagnostics.rounding import Rounding, roundings
from bslife.diagnostics.rows import failure_count
from bslife.estimation.parallel import progress_bar
from bslife.families.derivatives import Array
from bslife.inputs.messages import refuse_rows
from bslife.reports.checks import model as model_checks
from bslife.reports.checks.cases import CaseChecks
from bslife.reports.checks.rivals import Finding, Subject
from bslife.reports.checks.simulated import Simulator
from bslife.reports.outcome import Outcome

#: With fewer failures no test of the model holds its level, or has any power.
FEWEST_FAILURES = 10
_ENVELOPE_LEVEL = 0.025
_BLAMED_SHARE = 0.15  # of the failures: more odd units than this are the model's fault
_FEW_CASES, _NO_TRACE = 2, 0.1
_TIE = 2.0  # in AIC


@dataclass(eq=False)
class Verdict:
    """Everything that ``diagnose`` found.

    Attributes
    ----------
    findings : list of Finding
        Every check that was made.
    leaders : dict
        The finding behind each alarm, the likeliest cause first.
    cases : CaseChecks or None
        None if nothing has an estimate that a case could move.
    still_odd : ndarray of bool or None
        Whether each of the cases stands out under `better` too.
    better : Finding or None
        The first alarm whose rival is another model.
    hazard, clusters
        Those tests, if they were made.
    groups : Index or None
        The labels of the groups.
    intervals : DataFrame or None
        What tied times stand for.
    unchecked : list of str
        What was not checked, with the reasons.
    """

    findings: list[Finding] = field(default_factory=list)
    leaders: dict[str, Finding] = field(default_factory=dict)
    cases: CaseChecks | None = None
    still_odd: Array | None = None
    better: Finding | None = None
    hazard: HazardTest | None = None
    clusters: ClusterTest | None = None
    groups: pd.Index | None = None
    intervals: pd.DataFrame | None = None
    unchecked: list[str] = field(default_factory=list)


@np.errstate(all="ignore")
def diagnose(
    model: Any, outcome: Outcome, simulator: Simulator, groups: Any, alpha: float
) -> Verdict:
    """Check the cases and the model, and decide between their accounts."""
    with progress_bar(3, "Checking the fit") as bar:
        return _diagnose(model, outcome, simulator, groups, alpha, bar.update)


def _diagnose(
    model: Any,
    outcome: Outcome,
    simulator: Simulator,
    groups: Any,
    alpha: float,
    advance: Callable[[], Any],
) -> Verdict:
    fit, verdict = outcome.fit, Verdict()
    codes = _read_groups(outcome, groups, verdict)
    few = failure_count(fit) < FEWEST_FAILURES
    if (outcome.spec.parameters.is_free & ~outcome.estimate.diverging).any():
        verdict.cases = CaseChecks(outcome, simulator, alpha, few)
    advance()
    ml = fit if outcome.is_ml else verdict.cases and verdict.cases.other
    subject = Subject(model, ml or fit, verdict.unchecked)
    everything = (
        f"the form, the shape, a plateau{', the groups' * (codes is not None)} and the distribution"
    )
    if few:
        need = f"that takes {FEWEST_FAILURES} failures, not {failure_count(fit):g}"
        subject.unchecked.append(f"{everything} ({need})")
    elif not ml or ml.cases.has_spike(ml.theta) or ml.cases.is_unbounded(ml.theta):
        subject.unchecked.append(f"{everything} (the likelihood has no maximum to start from)")
    else:
        verdict.findings, verdict.hazard = model_checks.check_model(subject)
        if verdict.hazard is None:
            _check_envelope(subject, simulator, verdict)
        if codes is not None:
            _check_groups(
                subject, codes, repr(groups) if type(groups) is str else "groups", verdict
            )
    advance()
    if verdict.cases is None:
        subject.unchecked.append("the cases (no parameter has an estimate for them to move)")
    else:
        verdict.findings += verdict.cases.findings(subject)
    if outcome.trouble:
        trouble = "some parameters have no finite estimate"
        verdict.findings.append(Finding("convergence", "", significant=True, complaint=trouble))
    if not few and ml:
        _check_ties(subject, verdict)
        _blame_cases(subject, verdict, outcome.is_ml)
    _rank(verdict)
    return verdict


def _read_groups(outcome: Outcome, groups: Any, verdict: Verdict) -> Array | None:
    """Return each case's group as a number, and note the groups' labels."""
    if groups is None:
        return None
    rows = outcome.spec.sample.rows
    codes, labels = pd.factorize(pd.Series(rows.align_vector(groups, "groups")))
    outcome.spec.refuse_changing(groups, "groups")
    refuse_rows(codes < 0, rows.labels, "groups is missing", "Give every row a group.")
    if len(labels) < 2:
        raise ValueError("groups has one label, so there are no groups to compare. Leave it out.")
    verdict.groups = labels
    return outcome.fit.cases.of_cases(codes, "groups")


def _check_groups(subject: Subject, codes: Array, code: str, verdict: Verdict) -> None:
    fit = subject.fit
    if np.bincount(codes, fit.cases.counts).max() <= 1:
        subject.unchecked.append("the groups (each holds a single case)")
    elif (test := cluster_test(fit, codes)) is None:
        subject.unchecked.append("the groups (the model gives each its own coefficient)")
    else:
        verdict.clusters = test
        finding = model_checks.check_groups(subject, test, codes, verdict.groups, code)
        own = fit.covariance.groups
        # Errors that allow for these clusters, or for coarser ones, are the remedy already.
        if own is not None and len(np.unique(np.c_[own, codes], axis=0)) == codes.max() + 1:
            finding.dismissed = True
        verdict.findings.append(finding)


def _check_envelope(subject: Subject, simulator: Simulator, verdict: Verdict) -> None:
    """Test the distribution by simulation where rows depend on each other."""
    if subject.fit.cases.groups is None:
        subject.unchecked.append("the hazard (the model is free to follow it)")
    elif isinstance(envelope := simulator.envelope, str):
        subject.unchecked.append(f"the distribution ({envelope.rstrip('.')})")
    else:
        finding = Finding("distribution", "envelope", envelope.pvalue, 0.0, level=_ENVELOPE_LEVEL)
        if envelope.pvalue <= _ENVELOPE_LEVEL:
            finding.significant, finding.remedy = True, "res.plot_diagnostics()"
            finding.complaint = f"the residuals do not follow the {subject.spec.name} distribution"
        verdict.findings.append(finding)


def _check_ties(subject: Subject, verdict: Verdict) -> None:
    """Check again with tied times as intervals; the alarms that vanish were the rounding's."""
    cases, accounts = subject.fit.cases, list[tuple[Array, Rounding, Subject]]()
    for rounding in roundings(cases.recorded, cases.by_row.counts):
        if subject.spec.has_histories:
            subject.unchecked.append("the tied times (if they are rounded, give them with upper=)")
            return
        if other := subject.with_lifetimes(rounding.intervals(cases.recorded)):
            accounts.append((other.fit.solution.value - _TIE * len(accounts), rounding, other))
    if not accounts:
        return
    best, rounding, other = max(accounts, key=lambda account: account[0])
    finding = _ties_finding(subject, rounding, other, verdict)
    # The data seldom tell the accounts apart, so the harm is that of the worse.
    plausible = [each.fit for value, _, each in accounts if value > best - 2 * _TIE]
    finding.effect, finding.matters = max(change_of_lives(subject.fit, f) for f in plausible)
    raised = [f for f in verdict.findings if f.alarm and f.check not in ("groups", "convergence")]
    remaining = set()
    if any(f.check in model_checks.LEVELS for f in raised):
        remaining = {f.check for f in model_checks.check_model(other)[0] if f.alarm}
    if remaining or (verdict.cases and verdict.cases.still_odd(other.fit).any()):
        remaining |= {"cases", "robust"}
    for each in raised:
        if each.check not in remaining and each.term != "envelope":
            each.dismissed, each.explained_by, finding.matters = True, "ties", True
    finding.gain = np.inf if not remaining & model_checks.LEVELS.keys() else 0.0
    verdict.findings.append(finding)


def _ties_finding(
    subject: Subject, rounding: Rounding, other: Subject, verdict: Verdict
) -> Finding:
    spec, seen = subject.spec, other.spec.sample.lifetimes
    ends = {"lower": seen.lower, "upper": seen.upper}
    ends |= {} if seen.entry is None else {"entry": seen.entry}
    verdict.intervals = pd.DataFrame(ends, spec.row_labels).pipe(
        lambda logs: logs if spec.log_response else np.exp(logs)
    )
    changes: dict[str, str | None] = {"status": None}
    if (formulas := spec.layout.formulas) is None:
        changes |= {name: f"report.intervals[{name!r}]" for name in ends if name != "lower"}
        changes["response"] = "report.intervals['lower']"
    else:
        right = formulas.location.formula.split("~", 1)[1].strip()
        changes |= {name: repr(name) for name in ends if name != "lower"}
        changes |= {"location": repr(f"lower ~ {right}"), "data": "data.assign(**report.intervals)"}
    how = f"rounded {'up ' * (rounding.below == 1)}to steps of {rounding.step:g}"
    how = "tied, as if found at inspections" if np.isnan(rounding.step) else how
    complaint, remedy = f"the failure times seem to be {how}", subject.call(changes)
    return Finding("ties", "upper", significant=True, complaint=complaint, remedy=remedy)


def _blame_cases(subject: Subject, verdict: Verdict, is_ml: bool) -> None:
    """Mark the misfits that the odd cases alone produce."""
    checks, fit = verdict.cases, subject.fit
    raised = [f for f in verdict.findings if f.alarm and f.check in model_checks.LEVELS]
    if not (raised and checks and len(checks.rows)):
        return
    units = fit.cases.counts[checks.rows].sum()
    if units > max(_FEW_CASES, _BLAMED_SHARE * failure_count(fit)):
        return
    if (rest := checks.without(fit)) is None:
        return
    for finding in raised:
        if finding.term == "hazard":
            test = hazard_test(rest)
            pvalue = 1.0 if test is None else test.pvalue
        elif finding.rival is None or finding.check == "groups":
            continue
        elif (wider := checks.without(finding.rival.outcome.fit)) is not None:
            pvalue = model_checks.ratio_test(finding.check, rest, wider)[0]
        else:
            continue
        # Any heavy tail has a few extreme members, so many cases must leave nothing behind.
        is_gone = pvalue > (finding.level if units <= _FEW_CASES else _NO_TRACE)
        decide = units <= _FEW_CASES and checks.disagree and checks.flipped
        if pvalue > np.sqrt(finding.pvalue) and (is_gone or decide):  # half the statistic goes
            # A rival that makes the cases ordinary is a second account, and may be likelier.
            is_account = finding.rival and not checks.still_odd(finding.rival.outcome.fit).any()
            chance = finding.pvalue * model_checks.LEVELS[finding.check] / finding.level
            if not (is_account and chance < checks.table["outlier_pvalue"].prod()):
                finding.explained_by = "cases"
                finding.dismissed = is_gone and not (is_account and is_ml)
    if any(f.alarm and f.explained_by == "cases" for f in raised if f.check == "distribution"):
        # Heavier tails for all are a simpler account than a wider spread just where the cases lie.
        for finding in raised:
            finding.dismissed |= finding.check == "shape" and finding.explained_by == "cases"


def _spokesman(raised: list[Finding]) -> Finding:
    """Return the finding that speaks for a check: the simplest rival that is near the best."""
    if not (fitted := [f for f in raised if f.rival is not None]):
        return raised[0]
    near = [f for f in fitted if f.gain >= max(each.gain for each in fitted) - _TIE]
    return min(near, key=lambda f: (not f.rival.converged, f.rival.model.k_free, -f.gain))


def _rank(verdict: Verdict) -> None:
    """Order the alarms: rivals that stand by themselves, the cases, then what those explain."""
    by_check: dict[str, list[Finding]] = {}
    for finding in verdict.findings:
        if finding.alarm:
            by_check.setdefault(finding.check, []).append(finding)

    def place(check: str) -> tuple[int, float]:
        if check in ("convergence", "cases", "robust"):
            return {"convergence": 0, "cases": 2, "robust": 3}[check], 0.0
        # The hazard test sees any misfit, so it counts only if no other rival explains it.
        own = [f for f in by_check[check] if f.explained_by in ("", "cases")] or by_check[check]
        best = max(own, key=lambda finding: finding.gain)
        return 4 if best.explained_by else 1, -best.gain

    verdict.leaders = {check: _spokesman(by_check[check]) for check in sorted(by_check, key=place)}
    fitted = (f for f in verdict.leaders.values() if f.rival is not None and f.check != "groups")
    verdict.better = next(fitted, None)
    if verdict.better and verdict.cases:
        verdict.still_odd = verdict.cases.still_odd(verdict.better.rival.outcome.fit)
