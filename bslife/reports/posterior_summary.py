"""The tables and notes of a posterior's summary."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from bslife.reports.lives import life_notes
from bslife.reports.posterior import PosteriorOutcome
from bslife.reports.summary import activation_energy_notes, count_facts
from bslife.reports.tables import TextTable, fact_rows, number


class PosteriorSummary(NamedTuple):
    """A posterior with the `frame` of its parameters, whose limits have the level `alpha`."""

    outcome: PosteriorOutcome
    frame: pd.DataFrame
    yname: str | None
    title: str | None
    alpha: float

    def _facts(self) -> list[list[str]]:
        outcome, spec = self.outcome, self.outcome.spec
        chains, draws, _ = outcome.log_params.shape
        left = [
            ("Dep. Variable", self.yname or spec.layout.endog_name),
            ("Model", spec.model_name),
            *spec.facts,
            ("Draws", f"{chains} x {draws}, thinned by {outcome.record['thinning']}"),
            ("Converged", str(not outcome.trouble())),
        ]
        right = [*count_facts(spec.layout), ("LPML", f"{outcome.record['lpml']:.2f}")]
        return fact_rows(left, right)

    def _priors(self) -> list[list[str]]:
        labels = self.frame.index[self.outcome.spec.parameters.is_free]
        return list(map(list, zip(labels, self.outcome.record["priors"].values(), strict=True)))

    def frames(self) -> list[pd.DataFrame]:
        """Return the facts, the parameters and the priors."""
        priors = pd.DataFrame(self._priors(), columns=["", "prior"]).set_index("")
        return [pd.DataFrame(self._facts()), self.frame, priors]

    def shown(self, text: Callable[[float], str] = number) -> tuple[list[TextTable], list[str]]:
        """Return the same three as tables of text, and the notes below them."""
        outcome, spec, alpha = self.outcome, self.outcome.spec, self.alpha
        values = self.frame.to_numpy()
        rows = [
            [label, *map(text, row[:4]), f"{row[4]:.0f}", f"{row[5]:.3f}"]
            if free
            else [label, text(row[0]), "(fixed)", *[""] * 4]
            for label, row, free in zip(
                self.frame.index, values, spec.parameters.is_free, strict=True
            )
        ]
        title = f"Bayesian {spec.title}" if self.title is None else self.title
        headers = ["", "mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "ESS", "R-hat"]
        tables = [
            TextTable(self._facts(), title=title),
            TextTable(rows, headers),
            TextTable(self._priors(), ["", "prior"]),
        ]
        cautions = outcome.trouble, outcome.prior_trouble, outcome.instability, outcome.long_tails
        notes = [f"Warning: {note}" for caution in cautions if (note := caution())]
        notes += filter(None, [outcome.prior_note()])
        if not outcome.trouble():
            notes += life_notes(
                spec, lambda *asked: outcome.predictions(spec.request(*asked)), alpha
            )
        return tables, notes + activation_energy_notes(spec, values[:, 0], values[:, 2:4], alpha)
