"""The cases that stand out, and what they decide, in words."""

from typing import Any

import numpy as np
import pandas as pd

from bslife.reports.checks.cases import CaseChecks
from bslife.reports.tables import TextTable, number

_MOST_SHOWN = 10
_MOST_SPELT_OUT = 5
_SLIGHT_MOVE = 0.1  # standard errors


def series(items: Any) -> str:
    """Join the first few items as a sentence does."""
    texts = [str(item) for item in items[:_MOST_SPELT_OUT]]
    if len(items) > _MOST_SPELT_OUT:
        texts.append(f"{len(items) - _MOST_SPELT_OUT:,} more")
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"


def _pvalue(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.0005 else f"{value:.3f}"


def p_equals(value: float) -> str:
    """Return a p-value as it stands in a sentence."""
    return "p<0.001" if value < 0.0005 else f"p={value:.3f}"


def case_blocks(checks: CaseChecks, under_rival: str) -> list[str | TextTable]:
    """Return the table of the cases, how they fare `under_rival`, and what they decide."""
    if (lean := checks.lean) is not None:
        return [
            f"No case has more influence than chance allows in so small a sample. Yet without case "
            f"{lean.label}, {lean.name} moves by {lean.errors:.1f} standard errors, from "
            f"{number(checks.original['estimate'][lean.name])} to {number(lean.without)}."
        ]
    if checks.table.empty:
        return ["No case stands out."]
    shown = checks.table.iloc[:_MOST_SHOWN]
    rows = [
        [
            str(label),
            case.reason,
            f"{case.residual:.3g}" if abs(case.residual) >= 100 else f"{case.residual:.2f}",
            _pvalue(case.outlier_pvalue),
            "" if np.isnan(case.generalized_cooks) else f"{case.generalized_cooks:.3g}",
            "" if np.isnan(case.robust_weight) else f"{case.robust_weight:.2f}",
        ]
        for label, case in zip(shown.index, shown.itertuples(index=False), strict=True)
    ]
    table = TextTable(rows, ["case", "why", "residual", "outlier p", "Cook", "robust weight"])
    reasons = " ".join(shown["reason"])
    words = ["Check these cases against their source before you drop any."]
    if len(checks.table) > len(shown):
        words.insert(0, f"The other {len(checks.table) - len(shown):,} are in .cases.")
    if "masked" in reasons:
        words.append("A masked outlier shows only once the other outliers are set aside.")
    if "indispensable" in reasons:
        words.append("Without an indispensable case, some parameter has no estimate.")
    return [table, " ".join([*words, under_rival]).strip(), *_deletion_blocks(checks)]


def _deletion_blocks(checks: CaseChecks) -> list[str | TextTable]:
    table, before = checks.deletion, checks.original
    cases = f"case{'s' * (len(checks.table) > 1)} {series(checks.table.index)}"
    without = f"Without {'all units of ' * checks.is_counted}{cases}"
    lost = table["estimate"].isna() & before["estimate"].notna()
    if lost[before["se"] > 0].all():
        return [f"{without}, the model cannot be fitted."]
    level = f"at the {100 * checks.alpha:g}% level"
    gone = [f"{name} has no estimate" for name in table.index[lost]]
    if flipped := [name for name in checks.flipped if not lost[name]]:
        changes = "; ".join(gone + _flip_phrases(checks, flipped, table))
        return [f"{without}, {level}: {changes}.", _beside(checks, table, flipped, "without")]
    if gone:
        return [f"{without}, {series(gone)}. No other conclusion changes {level}."]
    moves = (table["estimate"] - before["estimate"]) / before["se"].where(before["se"] > 0)
    name = moves.abs().idxmax()
    if abs(moves[name]) < _SLIGHT_MOVE:
        return [f"{without}, the estimates hardly move."]
    return [
        f"{without}, no conclusion changes {level}. The largest move is in {name}, from "
        f"{number(before['estimate'][name])} to {number(table['estimate'][name])}."
    ]


def _flip_phrases(checks: CaseChecks, names: list[str], table: pd.DataFrame) -> list[str]:
    """Say how conclusions change, with one phrase for each kind of change."""
    was, now = (frame["pvalue"][names] < checks.alpha for frame in (checks.original, table))
    kinds = (
        (was & now, "changes sign", "change sign"),
        (was & ~now, "is no longer significant", "are no longer significant"),
        (~was & now, "becomes significant", "become significant"),
    )
    return [
        f"{series(which.index[which])} {one if which.sum() == 1 else several}"
        for which, one, several in kinds
        if which.any()
    ]


def _beside(checks: CaseChecks, table: pd.DataFrame, names: list[str], heading: str) -> TextTable:
    rows = [
        [name]
        + [
            cell
            for frame in (checks.original, table)
            for cell in (number(frame["estimate"][name]), _pvalue(frame["pvalue"][name]))
        ]
        for name in names[:_MOST_SHOWN]
    ]
    return TextTable(rows, ["", "this fit", "p", heading, "p"])


def comparison_text(checks: CaseChecks, matters: bool) -> str:
    """Say how far the other estimator lies, and what to do if that `matters`."""
    other = "robust fit" if checks.is_ml else "maximum likelihood fit"
    table = checks.comparison
    if table is None and not checks.has_robust:
        return "Groups have no robust fit, so outliers that mask each other may be missed."
    if table is None:
        missed = "outliers that mask each other" if checks.is_ml else "outliers"
        return f"The {other} did not converge, so {missed} may be missed."
    if table["gap"].isna().all():
        return ""
    name = table["gap"].abs().idxmax()
    gap = abs(table["gap"][name])
    if not checks.disagree:
        gap = np.ceil(10 * gap) / 10
        return f"The {other} agrees with this one to within {gap:.1f} standard errors."
    text = (
        f"The {other} lies {gap:.1f} standard errors away in {name} "
        f"({number(table['estimate'][name])} against "
        f"{number(checks.original['estimate'][name])} here)."
    )
    phrases = _flip_phrases(checks, checks.flips(table), table)
    if phrases and phrases == _flip_phrases(checks, checks.flipped, checks.deletion):
        text += " It changes the same conclusions."
    elif phrases:
        text += f" In it, {'; '.join(phrases)}."
    advice = "Compare fit(estimator='robust')." if checks.is_ml else "Prefer this fit."
    return f"{text} {advice if matters else 'That hardly changes the fitted lives.'}"
