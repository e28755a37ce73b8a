"""The summary of a system of failure modes."""

from collections.abc import Hashable, Mapping

from bslife.families.derivatives import Array
from bslife.reports.outcome import Outcome
from bslife.reports.system import System
from bslife.reports.tables import TextSummary, TextTable, fact_rows, number

_CRITERIA = {"llf": "Log-Likelihood", "aic": "AIC"}
_FEW_FAILURES = 5


def system_summary(
    system: System,
    tables: Mapping[Hashable, Array],
    criteria: Mapping[str, float],
    alpha: float,
    lives: list[str],
) -> TextSummary:
    """Lay out each mode's estimates, errors and limits under the facts that all share."""
    parts, notes, failures = [], [], 0.0
    for mode, outcome in system.outcomes.items():
        spec, is_fit = outcome.spec, isinstance(outcome, Outcome)
        failures += (count := spec.layout.counts["exact"])
        rows = [
            [name, *map(number, row)] if free else [name, number(row[0]), "(fixed)", "", ""]
            for name, free, row in zip(
                spec.parameters.names, spec.parameters.is_free, tables[mode], strict=True
            )
        ]
        heads = ["coef", "std err"] if is_fit else ["mean", "sd"]
        title = f"{mode}: {spec.name}, {count:.10g} failure{'s' * (count != 1)}"
        parts.append(TextTable(rows, ["", *heads, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], title))
        if trouble := outcome.trouble if isinstance(outcome, Outcome) else outcome.trouble():
            notes.append(f"Warning, mode {mode}: {trouble}")
        elif is_fit and count < _FEW_FAILURES:
            notes.append(f"Mode {mode} has so few failures that its Wald limits are rough.")
    left = [
        ("Dep. Variable", spec.layout.endog_name),
        ("Estimator", outcome.record.get("estimator", "posterior")),
        *((_CRITERIA[name], f"{value:.2f}") for name, value in criteria.items()),
    ]
    counts = {"Units": spec.nobs, "Failures": failures, "Right-censored": spec.nobs - failures}
    counts["Dropped (missing)"] = spec.layout.counts["missing"]
    right = [(name, f"{count:.10g}") for name, count in counts.items()]
    head = TextTable(fact_rows(left, right), title="Competing Failure Modes")
    notes.append("Each table describes a mode as if it acted alone, if the modes are independent.")
    return TextSummary([head, *parts], notes + lives)
