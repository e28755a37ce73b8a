"""A verdict in plain words."""

from textwrap import TextWrapper

import numpy as np

from bslife.reports.checks.case_text import case_blocks, comparison_text, p_equals, series
from bslife.reports.checks.rivals import Finding
from bslife.reports.checks.verdict import Verdict
from bslife.reports.outcome import Outcome
from bslife.reports.tables import WIDTH, TextTable, html_text

_NAMES = {"plateau": "a plateau", "groups": "the groups", "form": "the form", "shape": "the shape"}
_NAMES |= {"distribution": "the distribution", "cases": "the cases", "robust": "the robust fit"}


class Call:
    """Code for the user to paste."""

    def __init__(self, code: str) -> None:
        self.code = code

    def as_text(self) -> str:
        """Return it indented, and broken only between arguments."""
        quote, pieces = "", list[str]()
        for character in self.code:
            is_break = character == " " and not quote and pieces[-1:] == [","]
            pieces.append("\0" if character == " " and not is_break else character)
            if character in "'\"" and quote in ("", character) and pieces[-2:-1] != ["\\"]:
                quote = "" if quote else character
        wrapper = TextWrapper(
            WIDTH, " " * 4, " " * 8, break_long_words=False, break_on_hyphens=False
        )
        return wrapper.fill("".join(pieces)).replace("\0", " ")

    def as_html(self) -> str:
        """Return it as HTML."""
        return f"<p><span style='font-family: monospace'>{html_text(self.code)}</span></p>"


Block = str | TextTable | Call


def _sentence(words: str) -> str:
    return words[0].upper() + words[1:]


def _by(effect: float) -> str:
    """Say how large a relative change is."""
    if effect >= 1:
        return "a factor of " + (f"{1 + effect:.1f}" if effect < 9 else f"{1 + effect:,.0f}")
    return f"{100 * effect:.{int(effect < 0.095)}f}%"


def headline(verdict: Verdict) -> str:
    """Return the verdict in one sentence."""
    if leaders := list(verdict.leaders.values()):
        cause = next((f for f in leaders if f.check != "convergence"), None)
        said = [f for f in leaders if f is cause or f.check in ("convergence", "cases", "robust")]
        return f"Take care: {'; '.join(finding.complaint for finding in said)}."
    if not any(finding.check == "distribution" for finding in verdict.findings):
        return "No alarm, but the model could not be checked."
    if verdict.cases is not None and verdict.cases.lean is not None:
        return f"No alarm, but the fit leans on case {verdict.cases.lean.label}."
    if verdict.unchecked or verdict.cases is None or verdict.cases.comparison is None:
        return "No sign of trouble, but not every check could be made."
    return "No sign of trouble."


def _evidence(finding: Finding, outcome: Outcome) -> str:
    """Return a finding with its test and its size."""
    test = p_equals(finding.pvalue)
    if finding.check == "distribution" and finding.rival is not None and outcome.is_ml:
        own = 2 * (len(outcome.fit.theta) - outcome.record["llf"])
        test = f"its AIC is lower by {own - finding.rival.aic:.1f}"
    if finding.check == "form":
        test = f"{test} for {finding.term}"
    text = _sentence(finding.complaint) + (f" ({test})." if finding.check != "ties" else ".")
    if np.isnan(finding.effect):
        return text
    if finding.check != "groups":
        how = "Reading them as intervals" if finding.check == "ties" else "Allowing for that"
        return f"{text} {how} changes the fitted lives by up to {_by(finding.effect)}."
    if finding.effect > 0:
        return f"{text} Allowing for that raises standard errors by up to {_by(finding.effect)}."
    return text


def _changed_conclusions(finding: Finding, verdict: Verdict) -> str:
    """Name the slopes whose significance differs in a rival that gives them the same meaning."""
    if (
        finding.rival is None
        or finding.check == "form"
        or not (verdict.cases and verdict.cases.is_ml)
    ):
        return ""
    spec, alpha = finding.rival.model.specification, verdict.cases.alpha
    before, after = verdict.cases.original["pvalue"].to_numpy(), np.asarray(finding.rival.pvalues)
    changed = [
        name
        for j, name in enumerate(spec.parameters.coefficients)
        if j != spec.intercept and (before[j] - alpha) * (after[j] - alpha) < 0
    ]
    return f" It changes the conclusion about {series(changed)}." if changed else ""


def _misfit_blocks(finding: Finding, verdict: Verdict, outcome: Outcome) -> list[Block]:
    first = next(f for f in verdict.leaders.values() if f.check != "convergence")
    text = _evidence(finding, outcome) + _changed_conclusions(finding, verdict)
    hazard = [f for f in verdict.findings if f.term == "hazard" and f.check == finding.check]
    if finding.check == "ties":
        gone = dict.fromkeys(_NAMES[f.check] for f in verdict.findings if f.explained_by == "ties")
        if gone:
            text += f" The apparent trouble with {series(list(gone))} then vanishes."
        text += " See that .intervals match the way in which the times were recorded."
    elif finding.explained_by == "cases":
        text += " Most of this rests on the odd cases: either they are wrong, or the model is."
    elif finding is not first:
        text += " This may be only a symptom, so mend what comes before it and diagnose again."
    elif finding.term == "hazard" and verdict.hazard is not None:
        ratio = verdict.hazard.smoothed
        text += " No family that was tried mends it, but a more flexible one may."
        if min(ratio[0], ratio[-1]) > 1:
            text += (
                " Failures are too many both early and late, as when two failure modes compete: "
                "if so, fit each mode with the other's failures censored."
            )
    elif hazard and hazard[0].alarm and finding.gain < hazard[0].gain / 2:
        text += " That mends only part of the misfit, which may come from two failure modes."
    if finding.rival is not None and not finding.rival.converged:
        text += " In that fit, some parameters have no finite estimate."
    return [f"{text} Try:", Call(finding.remedy)]


def _under_rival(verdict: Verdict) -> str:
    if verdict.still_odd is None or verdict.cases is None or verdict.better is None:
        return ""
    odd, better = verdict.cases.table.index[verdict.still_odd], verdict.better
    under = f"With {better.term} in the {better.check}"
    if better.check in ("plateau", "distribution"):
        under = "With a plateau" if better.check == "plateau" else f"In the {better.term} fit"
    if not len(odd):
        return f"{under}, {'it no longer' if len(verdict.still_odd) == 1 else 'none'} stands out."
    return f"{under}, {series(odd)} still stand{'s' * (len(odd) == 1)} out."


def _passed(verdict: Verdict, outcome: Outcome) -> list[str]:
    """Describe the checks of the model that raised no alarm."""
    words, sound = [], []
    for check in ("form", "shape", "plateau", "distribution", "groups"):
        own = [finding for finding in verdict.findings if finding.check == check]
        found = max((f for f in own if f.significant), key=lambda f: f.gain, default=None)
        if not own or check in verdict.leaders or (found and found.explained_by == "ties"):
            continue
        if found is None:
            sound.append(
                check.replace("plateau", "late survival").replace("groups", "independence")
            )
        elif not found.matters:
            words.append(f"{_evidence(found, outcome)} That is too little for an alarm.")
        elif found.explained_by == "cases":
            words.append(f"{_sentence(found.complaint)}, but only because of the odd cases.")
        elif found.explained_by:
            words.append(f"The hazard fits once {_NAMES[found.explained_by]} is allowed for.")
        else:
            words.append(f"{_sentence(found.complaint)}; the standard errors allow for that.")
    for ties in (f for f in verdict.findings if f.check == "ties" and not f.alarm):
        words.append(f"{_evidence(ties, outcome)} The call, with upper=, is in .findings.")
    return (
        [f"The model passes the check{'s' * (len(sound) > 1)} of {series(sound)}.", *words]
        if sound
        else words
    )


def blocks(verdict: Verdict, outcome: Outcome, notes: list[str]) -> list[Block]:
    """Return the report's paragraphs, tables and calls."""
    cases, about_cases = verdict.cases, list[Block]()
    if cases is not None:
        about_cases = [*case_blocks(cases, _under_rival(verdict))]
        if any(f.check == "cases" and f.explained_by == "ties" for f in verdict.findings):
            about_cases = ["The cases in .cases stand out only because of the rounding."]
        matters = "robust" in verdict.leaders
        if not any(f.check == "robust" and f.dismissed for f in verdict.findings):
            about_cases.append(comparison_text(cases, matters))
    found: list[Block] = []
    for check, finding in verdict.leaders.items():
        if check == "convergence":
            found.append(outcome.trouble)
        elif check in ("cases", "robust"):
            found, about_cases = found + about_cases, []
        else:
            found += _misfit_blocks(finding, verdict, outcome)
    rest: list[Block] = [*about_cases, *_passed(verdict, outcome)]
    if verdict.better is not None:
        rest.append(
            "A remedy is chosen by looking at the data, so its own p-values are optimistic. "
            "Its fit is in .alternatives."
        )
    rest = [headline(verdict)] * (not found) + rest
    if all(isinstance(block, str) for block in rest):
        rest = [" ".join(str(block) for block in rest if block)]
    unchecked = [f"Not checked: {'; '.join(verdict.unchecked)}."] * bool(verdict.unchecked)
    parts = (*[headline(verdict)] * bool(found), *found, *rest, *unchecked, *notes)
    return [block for block in parts if not (isinstance(block, str) and not block)]
