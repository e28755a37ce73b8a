"""A short analysis of the veterans' lung cancer trial: ``python -m bslife``."""

import pandas as pd

import bslife
import bslife.formula.api as bsf


def main() -> None:
    """Fit the trial by maximum likelihood and robustly, and print what decides the fit."""
    data = bslife.datasets.load("veteran")
    data.index += 1  # the literature numbers the patients from 1
    formula = "time ~ karno + celltype + diagtime + age + prior + trt"
    model = bsf.bs(formula, data, status="event")
    likelihood, robust = model.fit(), model.fit(estimator="robust")
    table = pd.concat(
        {
            name: pd.DataFrame(
                {"coef": fit.params, "se": fit.bse, "p": pd.Series(fit.pvalues)[:-1]}
            )
            for name, fit in (("ML", likelihood), ("robust", robust))
        },
        axis=1,
    ).reindex(model.exog_names)
    print(f"Survival of {len(data)} lung cancer patients, Birnbaum-Saunders regression")
    print(formula, end="\n\n")
    print(table.to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")
    print(likelihood.diagnose())


if __name__ == "__main__":
    main()
