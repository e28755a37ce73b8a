"""The printed summaries of a fit."""

from typing import Any

import numpy as np
import pandas as pd

from bslife.inputs.layout import Layout
from bslife.inputs.messages import check_alpha
from bslife.reports.tables import TextSummary, TextTable, fact_rows, number
from bslife.results.intervals import IntervalMethods

_MOST_LISTED_CASES = 5
_FAILURES_PER_PARAMETER = 5
_LOW_WEIGHT = 0.5
_COUNT_NAMES = {
    "units": "No. Observations",
    "exact": "Failures",
    "right": "Right-censored",
    "left": "Left-censored",
    "interval": "Interval-censored",
    "late": "Delayed entry",
    "missing": "Dropped (missing)",
    "empty": "Dropped (no information)",
}


def count_facts(layout: Layout) -> list[tuple[str, str]]:
    """Return the numbers of units and of dropped rows, for a summary's header."""
    always = ("units", "exact", "right", "missing")
    counts = layout.counts
    return [
        (name, f"{counts[key]:.10g}")
        for key, name in _COUNT_NAMES.items()
        if counts[key] or key in always
    ]


def activation_energy_notes(results: Any, alpha: float) -> list[str]:
    """State the coefficient of each temperature law in a model of the log life, in eV."""
    layout, notes = results.model._layout, []
    names = layout.exog_names
    for law, call, _ in layout.formulas.location.laws if layout.formulas else []:
        # patsy and Python space and quote a call's arguments differently.
        plain = [name.replace(" ", "").replace('"', "'") for name in names]
        if law == "inverse_power" or call.replace(" ", "") not in plain:
            continue
        own = plain.index(call.replace(" ", ""))
        lower, upper = np.asarray(results.conf_int(alpha))[own]
        interacts = any(names[own] in name.split(":") for name in names if ":" in name)
        proviso = ", where the covariates that it interacts with are zero" * interacts
        notes.append(
            f"Activation energy, {call}: {np.asarray(results.params)[own]:.4f} eV "
            f"({100 * (1 - alpha):g}% limits {lower:.4f} to {upper:.4f}){proviso}."
        )
    return notes


class SummaryMethods(IntervalMethods):
    """``summary`` and ``summary2``."""

    def _facts(self, yname: str | None) -> list[list[str]]:
        model, record = self.model, self._record
        is_ml = self.estimator == "ml"
        clusters = f" ({record['n_groups']} groups)" if record["n_groups"] else ""
        left = [
            ("Dep. Variable", yname or model.endog_names),
            ("Model", type(model).__name__),
            ("Link", f"{model._link.name} of the {model._located}"),
            (
                "Estimator",
                "maximum likelihood" if is_ml else f"{self.estimator} (c = {record['c']:g})",
            ),
            ("Covariance Type", self.cov_type + clusters),
            ("Converged", str(self.converged)),
            ("Iterations", str(record["iterations"])),
        ]
        right = count_facts(model._layout)
        if is_ml:
            right += [
                ("Log-Likelihood", f"{self.llf:.3f}"),
                ("AIC", f"{self.aic:.3f}"),
                ("BIC", f"{self.bic:.3f}"),
            ]
        return fact_rows(left, right)

    def _parameter_frame(self, xname: Any, alpha: float) -> pd.DataFrame:
        check_alpha(alpha)
        if xname is not None and len(xname) != self.model.nparams:
            raise ValueError(f"xname needs {self.model.nparams} names, one for each parameter.")
        tested = np.where(self.model._is_positive, np.nan, 1.0)
        table = np.column_stack(
            [
                self.params,
                self.bse,
                self.tvalues * tested,
                self.pvalues * tested,
                self.conf_int(alpha),
            ]
        )
        columns = ["Coef.", "Std.Err.", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return pd.DataFrame(table, self.model.exog_names if xname is None else list(xname), columns)

    def _parameter_table(self, frame: pd.DataFrame, format_number: Any = number) -> TextTable:
        rows = []
        for name, values, free in zip(
            frame.index, frame.to_numpy(), self.model.fixed_paramsmask, strict=True
        ):
            estimate, se, z, pvalue, lower, upper = values
            test = ["", ""] if np.isnan(z) else [f"{z:.3f}", f"{pvalue:.3f}"]
            rest = (
                [format_number(se), *test, format_number(lower), format_number(upper)]
                if free
                else ["(fixed)", *[""] * 4]
            )
            rows.append([str(name), format_number(estimate), *rest])
        return TextTable(rows, ["", "coef", "std err", *frame.columns[2:]])

    def _notes(self, alpha: float) -> list[str]:
        notes = [f"Warning: {self._record['trouble']}"] if self._record["trouble"] else []
        model = self.model
        if positive := list(
            np.array(model.exog_names)[model._is_positive & model.fixed_paramsmask]
        ):
            notes.append(
                f"Positive parameters ({', '.join(positive)}) have log-scale limits and no test "
                "against zero."
            )
        if model._link.is_log:
            notes += activation_energy_notes(self, alpha)
        if self.estimator != "ml":
            notes.append(
                "A robust fit maximizes no likelihood, so it has no AIC or likelihood-ratio test."
            )
            if self.estimator == "sinha" and model._layout.counts["right"]:
                notes.append(
                    "The sinha estimator is biased under censoring; prefer estimator='robust'."
                )
            counts = model._layout.counts
            if self.nobs - counts["right"] < _FAILURES_PER_PARAMETER * self.df_modelwc:
                notes.append(
                    f"With fewer than {_FAILURES_PER_PARAMETER} failures for each parameter, a "
                    "robust fit can reject sound cases, and its limits are too short. Compare it "
                    "with estimator='ml'."
                )
            if model._dataset.sample is not None:
                notes.append(self._low_weight_note())
        return notes

    def _low_weight_note(self) -> str:
        weights = self.robust_weights["residual"]
        low = weights[weights < _LOW_WEIGHT]
        if low.empty:
            return (
                f"Down-weighted cases: none below {_LOW_WEIGHT}; the lowest is row "
                f"{weights.idxmin()} ({weights.min():.2f})."
            )
        cases = ", ".join(
            f"{label} ({weight:.2f})" for label, weight in low.nsmallest(_MOST_LISTED_CASES).items()
        )
        return (
            f"Most down-weighted cases, by row label (weight): {cases}. In all, {len(low)} below "
            f"{_LOW_WEIGHT}."
        )

    def _header(self, yname: str | None, title: str | None) -> TextTable:
        default = f"{'Log-' * self.model._log_response}{self.model.family.name} Regression Results"
        return TextTable(self._facts(yname), title=default if title is None else title)

    def summary(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> TextSummary:
        """Summarize the fit.

        Parameters
        ----------
        yname : str, optional
            The response's name.
        xname : list of str, optional
            The names of all parameters.
        title : str, optional
            The heading.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``as_latex``.
        """
        table = self._parameter_table(self._parameter_frame(xname, alpha))
        return TextSummary([self._header(yname, title), table], self._notes(alpha))

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> Any:
        """Summarize the fit, keeping the tables as data frames.

        Parameters
        ----------
        yname, xname, title, alpha
            As in :meth:`summary`.
        float_format : str, optional
            A format for the estimates, such as ``"%.3f"``.

        Returns
        -------
        summary2.Summary
            Its ``tables[1]`` holds the parameters' table as numbers.
        """
        from bslife.reports.frame_summary import FrameSummary  # summary2 is slow to import

        frame = self._parameter_frame(xname, alpha)
        table = self._parameter_table(
            frame, number if float_format is None else float_format.__mod__
        )
        frames = [pd.DataFrame(self._facts(yname)), frame]
        return FrameSummary(frames, [self._header(yname, title), table], self._notes(alpha))
