"""The posterior of lifetimes with gamma-distributed rates: its start, priors and latent rates."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, stats

from bslife.bayes import defaults
from bslife.bayes.priors import Priors
from bslife.bayes.target import Target, design_units
from bslife.blocks import blocks
from bslife.estimation.cases import FamilyCases
from bslife.estimation.shared_rates.likelihood import SharedRates
from bslife.families.derivatives import Array
from bslife.families.gamma_rates import GammaRates

_LATENT_CELLS = 200_000


class GammaRatesTarget(Target[FamilyCases]):
    """The likelihood with the rates integrated out."""

    def __init__(self, cases: FamilyCases, held: Array, family: GammaRates) -> None:
        super().__init__(cases, held)
        self._family, self._integral_cost = family, family.integral_cost
        if cases.groups is not None and family.frailty_var != 0:
            self._integral_cost *= 3
        if cases.lifetimes.bound is not None:
            self._integral_cost *= 3 if cases.groups is None else 100
        self.cost = cases.nrows + cases.ncases * self._integral_cost
        design = cases.law.predictors[0].design
        assert design is not None
        self._design = design

    @property
    def predictive_cost(self) -> float:
        """Every row takes an integral of its own, even within a group."""
        return self.cases.nrows * (1 + self._integral_cost)

    def latent_draws(
        self, log_params: Array, rng: np.random.Generator
    ) -> Iterator[dict[str, Array]]:
        """Yield the rates and frailties, drawn from their conditional distribution."""
        cases, count = self.cases, self.cases.ncases
        if not isinstance(cases, SharedRates):
            alone = np.arange(count)
            cases = SharedRates(cases.law, cases.lifetimes, members=alone, sizes=np.ones(count))
        nodes = 1 if cases.lifetimes.bound is None else 20 * cases.nrows // count
        for groups in blocks(count, len(log_params) * nodes, _LATENT_CELLS):
            frailties, log_rates = cases.take(groups).draw_latent(log_params, rng)
            yield {"rate": np.exp(log_rates), "frailty": frailties}

    @np.errstate(all="ignore")
    def latent(self, log_params: Array, rng: np.random.Generator) -> Array:
        """Return the mean, sd, 2.5% and 97.5% of each case's rate, then those of its frailty."""

        def summary(draws: Array) -> Array:
            return np.array([draws.mean(0), draws.std(0), *np.quantile(draws, [0.025, 0.975], 0)]).T

        parts = self.latent_draws(log_params, rng)
        return np.vstack([np.hstack(list(map(summary, part.values()))) for part in parts])

    @property
    def _net_log_times(self) -> Array:
        """What the coefficients must explain: a rate's mean is ``exp(frailty - eta)``."""
        offset = self.cases.law.predictors[0].offset
        log_times = self.cases.lifetimes.typical + (self._family.frailty_mean or 0.0)
        return log_times if offset is None else log_times - offset

    def starts(self) -> Array:
        """Return least squares on the log times, with a shape of 1 and a modest frailty."""
        law, size = self.cases.law, self._design.shape[1]
        own = np.repeat([0.0, *self._family.start(1.0)], [p.size for p in law.predictors])
        start = np.where(np.isnan(self.held), own, self.held)
        free = np.flatnonzero(np.isnan(self.held[:size]))
        units = design_units(self._design[:, free])
        residuals = self._net_log_times - self._design @ start[:size]
        start[free] = units @ ((self._design[:, free] @ units).T @ residuals) / len(residuals)
        return start[None]

    def units(self) -> Array:
        """Return moves of about 1 in the log life, and in each of the other parameters."""
        law, free = self.cases.law, np.isnan(self.held)
        return linalg.block_diag(
            *(
                np.eye(free[part].sum()) if design is None else design_units(design[:, free[part]])
                for (design, _, _), part in zip(law.predictors, law.slices, strict=True)
            )
        )

    def default_priors(self) -> Priors:
        """Return the priors of a log life, and moderate ones for what a rate can imitate."""
        # A larger shape trades against more varied rates, so the data bound these only weakly.
        own = {
            "shape": stats.lognorm(1.0),
            "frailty_mean": stats.norm(0.0, 2.0),
            "frailty_var": stats.gamma(1.0, scale=0.5),
        }
        law, counts = self.cases.law, self.counts
        held = [self.held[part] for part in law.slices]
        scales = defaults.Scales.of(self._net_log_times, self.cases.lifetimes, counts)
        result = defaults.log_life_priors(self._design, counts, held[0], scales)
        for index, name in enumerate(self._family.shape_names, 1):
            if (design := law.predictors[index].design) is None:
                result += Priors.of(own[name]).needed()
            else:
                result += defaults.coefficient_priors(design, counts, held[index], 0, 1, 1).needed()
        return result
