"""``compare`` on Bayesian fits and on the gamma-process models."""

import pytest

import bslife
import bslife.formula.api as bsf
from tests.bayes.references import CUTS, LPML, build, hiv


def cox(rhs, cuts=CUTS):
    return bsf.cox_gamma_process(f"months ~ {rhs}", hiv(), status="event", cuts=cuts)


def test_the_plain_exponential_beats_gamma_rates_on_the_hiv_data():
    models = {name: build(name) for name in ("R5", "R4")}
    table = bslife.compare({n: m.fit_bayes(priors, rng=0) for n, (m, priors) in models.items()})
    assert list(table.index) == ["R4", "R5"]
    assert table["delta_lpml"].tolist() == pytest.approx([0, LPML["R4"] - LPML["R5"]], abs=0.3)


def test_times_and_log_times_tie(small):
    models = {"bs": bsf.bs("t ~ 1", small), "logbs": bsf.logbs("np.log(t) ~ 1", small)}
    table = bslife.compare({name: model.fit_bayes(rng=0) for name, model in models.items()})
    assert table["delta_lpml"].max() < 0.1


def test_gamma_rates_are_ranked_by_aic_beside_a_family(small):
    fits = {
        "rates": bsf.gamma_rates("t ~ x", small, frailty_var=0).fit(),
        "same": bsf.loglogistic("t ~ x", small, fixed={"shape": 1}).fit(),
        "boundary": bsf.gamma_rates("t ~ x", small).fit(warn_convergence=False),
    }
    table = bslife.compare(fits)
    assert table["delta_aic"].tolist() == pytest.approx([0, 0, 2], abs=1e-5)
    assert table.loc["boundary", "note"] == "no finite maximum"


@pytest.mark.parametrize(
    "fit", [lambda model: model.fit(), lambda model: model.fit_bayes(rng=0)], ids=["ml", "bayes"]
)
def test_grouped_likelihoods_are_ranked_only_on_the_same_cuts(fit):
    full = fit(cox("age + drug"))
    assert bslife.compare({"drug": fit(cox("drug")), "full": full}).index[0] == "full"
    with pytest.raises(ValueError, match="same cuts"):
        bslife.compare({"full": full, "coarse": fit(cox("age + drug", [0, 12, 61]))})
    density = fit(bsf.exponential("months ~ age + drug", hiv(), status="event"))
    with pytest.raises(ValueError, match="grouped times"):
        bslife.compare({"full": full, "density": density})
