"""Predictions for a system of failure modes, and the gain from removing one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.families.kernels import Logistic
from bslife.inference.quantities import WHICH
from bslife.inference.series import Incidence, SeriesLaw
from bslife.inference.totals import Total
from bslife.inference.uncertainty import Basis, Estimated
from bslife.inputs.messages import check_choice, suggestion
from bslife.inputs.requests import Request
from bslife.reports import derived
from bslife.reports.derived import AnyOutcome, DerivedResults
from bslife.reports.predictions import with_at

_WHICH = (*(name for name in WHICH if name not in ("linear", "scale")), "incidence")
#: The work of one prediction, in survival probabilities.
_COSTS = {"median": 15, "quantile": 15, "incidence": 64, "mean": 4000, "rmst": 4000, "mrl": 4000}


@dataclass(frozen=True, eq=False)
class System:
    """The fits of some failure modes to the same rows."""

    outcomes: Mapping[Hashable, AnyOutcome]

    @cached_property
    def basis(self) -> Basis:
        """What is known of all the modes' parameters."""
        return derived.basis_of(*self.outcomes.values())

    def position(self, mode: Any) -> int:
        """Return the place of a mode among all."""
        modes = list(self.outcomes)
        if not isinstance(mode, Hashable) or mode not in modes:
            raise ValueError(f"{mode!r} is no failure mode. {suggestion(mode, modes)}")
        return modes.index(mode)

    def cost(self, which: str) -> float:
        """Return the work of one prediction, in rows of an ordinary likelihood."""
        return 2.0 * len(self.outcomes) * _COSTS.get(which, 1)

    def active(self, without: Any) -> list[int]:
        """Return the places of the modes that are left."""
        several = isinstance(without, list | tuple | set) and without not in list(self.outcomes)
        removed = {self.position(own) for own in (without if several else [without])}
        active = [j for j in range(len(self.outcomes)) if j not in removed]
        if not active:
            raise ValueError("without= removes every mode, so nothing would fail. Keep one.")
        return active

    def joined(self, requests: list[Request], mode: Any, without: Any) -> Request:
        """Turn the same request of each mode into the system's, or into one mode's incidence."""
        active = self.active(without)
        first, law = requests[0], SeriesLaw([own.law for own in requests], active)
        if first.quantities[0].susceptible:
            raise ValueError("susceptible= describes one mode. Use res.modes[mode] for it.")
        quantities = [replace(own, kernel=law.kernel) for own in first.quantities]
        if mode is not None:
            if self.position(mode) not in active:
                raise ValueError(f"without= removes the mode {mode!r}. Keep it, or drop mode=.")
            place = active.index(self.position(mode))
            quantities = [
                Incidence("cdf", Logistic(), at=q.at, given=q.given, mode=place) for q in quantities
            ]
        return replace(first, law=law, quantities=quantities)

    def request(
        self, exog: Any, which: str, at: Any, given: Any, mode: Any, without: Any, keywords: Any
    ) -> Request:
        """Validate the arguments of a prediction."""
        check_choice("which", which, _WHICH)
        if (which == "incidence") != (mode is not None):
            raise ValueError(
                "which='incidence' and mode= go together: they give the chance of failing from "
                "that mode while the others act. For a mode as if it were alone, use "
                "res.modes[mode]."
            )
        if which == "incidence" and at is None:
            raise ValueError("which='incidence' needs at=, a time or a list of them.")
        specs = [outcome.spec for outcome in self.outcomes.values()]
        requests = [spec.request(exog, "median", **keywords) for spec in specs]
        system = self.joined(requests, None, without)
        asked = "cdf" if which == "incidence" else which
        read = Request.read(system.law, system.rows, asked, at, given, False)
        return self.joined([replace(read, law=own.law) for own in requests], mode, without)

    def _forms(self, request: Request, which: str) -> Array:
        """Return ``(rows, at, ...)`` forms."""
        ones = np.ones(len(request.rows))
        cost = self.cost(which) * max(len(ones), 1) * len(request.quantities)
        totals = [Total(own, request.law, ones) for own in request.quantities]
        return np.stack([self.basis.row_forms(total, cost) for total in totals], axis=1)

    def predict(self, request: Request, which: str) -> Any:
        """Return labelled point predictions."""
        if not isinstance(basis := self.basis, Estimated):
            return self.with_limits(request, which).predicted
        ones = np.ones(len(request.rows))
        return request.label(
            request.table(lambda own: Total(own, request.law, ones).estimated(basis.estimate))
        )

    def with_limits(self, request: Request, which: str) -> DerivedResults:
        """Return predictions with their errors and limits."""
        forms, first = self._forms(request, which), request.quantities[0]
        at = request.table(lambda own: np.atleast_1d(own.at)).ravel()
        given = (
            None if first.given is None else request.table(lambda _: first.given.ravel()).ravel()
        )
        flat = forms.reshape(-1, forms.shape[-1])
        answers = derived.of_quantities(self.basis, flat, first, at, given)
        if which == "incidence":
            answers = replace(answers, scale="logit")
        found = DerivedResults(answers, with_at(request.index, request.columns))
        found.predicted, found.se = (
            request.label(own.reshape(forms.shape[:2]).copy())
            for own in (answers.values, answers.errors)
        )
        return found

    def removal_gain(
        self, exog: Any, which: str, at: Any, given: Any, contrast: str, keywords: Any
    ) -> DerivedResults:
        """Set the system without each mode in turn against the whole one."""
        check_choice("contrast", contrast, derived.CONTRASTS)
        check_choice("which", which, _WHICH[:-1])
        modes, layouts = list(self.outcomes), [own.spec.layout for own in self.outcomes.values()]
        if exog is None and all(own.formulas and not own.formulas.covariates for own in layouts):
            exog = pd.DataFrame(index=[0])
        whole = self.request(exog, which, at, given, None, (), keywords)
        if len(whole.rows) != 1:
            raise ValueError("The gain is for one kind of unit. Pass a single row as exog.")
        requests = [self.request(exog, which, at, given, None, [own], keywords) for own in modes]
        forms = np.array([self._forms(own, which)[0] for own in (whole, *requests)])
        answers = derived.contrasted(self.basis, forms[1:], forms[:1], contrast, which)
        index = pd.Index(modes, name="without", tupleize_cols=False)
        return DerivedResults(answers, with_at(index, whole.columns))
