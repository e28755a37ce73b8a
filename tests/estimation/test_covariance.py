import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS

import bslife.formula.api as bsf
from tests.cases import every_family


@every_family
def test_sandwiches_from_the_models_own_derivatives(case):
    data = case.sample("mixed", n=300).assign(clinic=lambda d: (d.index % 23).map("c{}".format))
    model = case.model(data)
    params = model.fit().params
    bread, scores = np.linalg.inv(model.hessian(params)), model.score_obs(params)
    n, k = scores.shape
    plain = bread @ scores.T @ scores @ bread
    clinics = data["clinic"].iloc[model.rows_used].to_numpy()
    totals = np.array([scores[clinics == name].sum(axis=0) for name in set(clinics)])
    clustered = bread @ totals.T @ totals @ bread
    for cov_type, cov_kwds, expected in [
        ("HC0", None, plain),
        ("HC1", None, plain * n / (n - k)),
        ("cluster", {"groups": "clinic", "use_correction": False}, clustered),
        ("cluster", {"groups": data["clinic"][::-1]}, clustered * 23 / 22 * (n - 1) / (n - k)),
    ]:
        assert_allclose(
            model.fit(cov_type=cov_type, cov_kwds=cov_kwds).cov_params(),
            expected,
            rtol=1e-4,
            atol=1e-9,
        )


def test_hc3_is_that_of_least_squares_for_a_lognormal_of_known_sigma(biaxial):
    model = bsf.lognormal("cycles ~ np.log(work)", biaxial, fixed={"sigma": 0.4})
    expected = OLS(np.log(model.endog), model.exog).fit(cov_type="HC3").bse
    assert_allclose(model.fit(cov_type="HC3").bse[:2], expected, rtol=1e-8)


@pytest.mark.parametrize("estimator", ["ml", "robust", "huber"])
@pytest.mark.parametrize("cov_type", ["HC3", "cluster"])
def test_counts_equal_expanded_rows(veteran, estimator, cov_type):
    data = veteran.assign(count=1 + veteran.index % 3)
    options = {
        "estimator": estimator,
        "cov_type": cov_type,
        "cov_kwds": {"groups": "age"} if cov_type == "cluster" else None,
    }
    counted = bsf.bs("time ~ karno + age", data, status="event", freq_weights="count").fit(
        **options
    )
    expanded = bsf.bs(
        "time ~ karno + age", data.loc[data.index.repeat(data["count"])], status="event"
    ).fit(**options)
    assert_allclose([*counted.params, *counted.bse], [*expanded.params, *expanded.bse], rtol=1e-5)
