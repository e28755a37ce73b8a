"""The suite that every family, link and kind of censoring must pass."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime

from tests.cases import every_censoring, every_family, every_family_and_link


@every_family_and_link
@every_censoring
class TestEveryCombination:
    def test_likelihood_and_derivatives(self, case, censoring):
        data = case.sample(censoring)
        model, params = case.model(data), case.truth * 1.05
        used = data.iloc[model.rows_used]
        assert isinstance(model, GenericLikelihoodModel)
        assert_allclose(
            model.loglikeobs(params), case.loglikeobs(params, used), rtol=1e-8, atol=1e-10
        )
        numerical = approx_fprime(params, model.loglikeobs, centered=True)
        assert_allclose(model.score_obs(params), numerical, rtol=1e-6, atol=1e-7)
        assert_allclose(model.score(params), numerical.sum(axis=0), rtol=1e-6, atol=1e-6)
        numerical = approx_fprime(params, model.score, centered=True)
        assert_allclose(model.hessian(params), numerical, rtol=1e-6, atol=1e-6)

    def test_fit_is_a_maximum_with_the_right_covariance(self, case, censoring):
        model = case.model(case.sample(censoring, n=300))
        res = model.fit()
        assert res.converged
        assert_allclose(model.score(res.params) * res.bse, 0, atol=1e-7)
        assert res.llf == pytest.approx(model.loglike(res.params), rel=1e-12)
        assert res.llf > model.loglike(case.truth)
        assert_allclose(
            res.cov_params(), np.linalg.inv(-model.hessian(res.params)), rtol=1e-4, atol=1e-9
        )

    def test_counts_equal_expanded_rows(self, case, censoring):
        data = case.sample(censoring, n=300).assign(count=lambda d: d.index % 4)
        counted = case.model(data, freq_weights="count").fit(cov_type="HC1")
        expanded = case.model(data.loc[data.index.repeat(data["count"])]).fit(cov_type="HC1")
        for name in ("params", "bse", "llf", "bic", "nobs", "df_resid"):
            assert_allclose(getattr(counted, name), getattr(expanded, name), rtol=1e-6)

    def test_units_do_not_matter(self, case, censoring):
        data = case.sample(censoring, n=300)
        times = {column: data[column] * 1e9 for column in ("t", "upper", "entry") if column in data}
        moved = data.assign(x=data["x"] * 1e-6 + 1e-2, **times)
        res, other = case.model(data).fit(), case.model(moved).fit()
        assert_allclose(
            other.predict(which="sf", at=case.response(7e9)),
            res.predict(which="sf", at=case.response(7.0)),
            rtol=1e-7,
        )
        assert_allclose(other.tvalues.iloc[1:], res.tvalues.iloc[1:], rtol=1e-5)


@every_family_and_link
def test_dispersion_model(case):
    data = case.sample("mixed", n=300)
    if case.dispersion is None:
        with pytest.raises(ValueError, match="no shape parameter"):
            case.model(data, dispersion="~ g")
        return
    others = {name: value for name, value in case.shapes.items() if name != case.dispersion}
    model = case.model(data, dispersion="~ g", fixed=others)
    res = model.fit()
    level, slope = (res.params[f"log_{case.dispersion}:{name}"] for name in ("Intercept", "g"))
    used = data.iloc[model.rows_used]
    by_group = [
        case.loglikeobs(
            [
                *res.params.iloc[:3],
                *(case.shapes | {case.dispersion: np.exp(level + slope * g)}).values(),
            ],
            rows,
        ).sum()
        for g, rows in used.groupby("g")
    ]
    assert res.llf == pytest.approx(sum(by_group), rel=1e-10)
    params = res.params.to_numpy() * 1.02
    assert_allclose(
        model.hessian(params),
        approx_fprime(params, model.score, centered=True),
        rtol=1e-5,
        atol=1e-6,
    )


@every_family_and_link
def test_fixed_coefficient_equals_offset(case):
    data = case.sample("mixed", n=300)
    slope = case.coefficients[1]
    held = case.model(data, fixed={"x": slope}).fit()
    offset = case.model(data.assign(known=slope * data["x"]), "g", offset="known").fit()
    assert (held.params["x"], held.bse["x"]) == (slope, 0)
    assert_allclose(held.params.drop("x"), offset.params, rtol=1e-6)
    assert_allclose(held.bse.drop("x"), offset.bse, rtol=1e-5)
    assert held.aic == pytest.approx(offset.aic)


@every_family
def test_everything_fixed(case):
    data = case.sample("right")
    model = case.model(data)
    res = case.model(data, fixed=dict(zip(model.exog_names, case.truth, strict=True))).fit()
    assert res.llf == pytest.approx(model.loglike(case.truth))
    assert res.aic == pytest.approx(-2 * res.llf)
    assert "(fixed)" in str(res.summary())


@every_family
def test_arrays_equal_formula(case):
    data = case.sample("mixed", n=300)
    formula = case.model(data)
    keywords = {name: case.response(data[name].to_numpy()) for name in ("upper", "entry")}
    exog = np.column_stack([np.ones(len(data)), data["x"], data["g"]])
    res = type(formula)(case.response(data["t"].to_numpy()), exog, **keywords).fit()
    assert type(res.params) is type(res.predict()) is type(res.conf_int()) is np.ndarray
    assert res.model.exog_names == ["const", "x1", "x2", *case.shapes]
    assert_allclose(res.params, formula.fit().params, rtol=1e-9)


@every_family_and_link
def test_simulated_lifetimes_follow_the_model_beyond_entry(case):
    data = case.sample("entry", n=4000)
    drawn = case.model(data).simulate(case.truth, rng=1)
    law = case.distribution(case.truth, data)
    uniform = law.sf(np.exp(drawn) if case.is_log else drawn) / law.sf(data["entry"])
    assert np.abs(np.sort(uniform) - np.linspace(0, 1, len(data))).max() < 1.95 / np.sqrt(len(data))
