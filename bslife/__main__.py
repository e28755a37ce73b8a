"""A short analysis of the veterans' lung cancer trial: ``python -m bslife``."""

import bslife
import bslife.formula.api as bsf


def main() -> None:
    """Fit the trial by maximum likelihood and robustly, and print what decides the fit."""
    data = bslife.datasets.load("veteran")
    model = bsf.bs("time ~ karno + celltype + age + trt", data, status="event")
    print(model.fit().summary())


if __name__ == "__main__":
    main()
