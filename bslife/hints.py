"""The types of public arguments and results, so that an editor can complete them."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from narwhals.typing import IntoDataFrame
    from scipy import stats

#: A pandas, Polars or Arrow frame, or a dict of columns.
Frame: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike] | IntoDataFrame"
#: The covariates of new rows: a frame, or a design matrix.
NewRows: TypeAlias = "Frame | ArrayLike"
#: A column's name, or one value for each row.
PerRow: TypeAlias = str | ArrayLike
Params: TypeAlias = Mapping[str, float] | ArrayLike
Names: TypeAlias = str | Sequence[str]
Hypotheses: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]
Seed: TypeAlias = int | np.random.Generator
File: TypeAlias = str | PathLike[str] | IO[bytes]
#: A ``scipy.stats`` distribution, frozen or not.
Distribution: TypeAlias = "stats.rv_continuous | stats.distributions.rv_frozen"

#: Results are labelled if the data were.
Vector: TypeAlias = pd.Series | NDArray[Any]
Table: TypeAlias = pd.DataFrame | NDArray[Any]

Which: TypeAlias = Literal[
    "median",
    "mean",
    "linear",
    "scale",
    "quantile",
    "sf",
    "cdf",
    "pdf",
    "hazard",
    "cumhazard",
    "rmst",
    "mrl",
    "cure",
]
LimitMethod: TypeAlias = Literal["wald", "profile", "rstar", "bootstrap"]
Side: TypeAlias = Literal["both", "lower", "upper"]
EstimatorName: TypeAlias = Literal["ml", "robust", "biweight", "huber", "sinha"]
CovType: TypeAlias = Literal["nonrobust", "HC0", "sandwich", "HC1", "HC3", "cluster"]
Censoring: TypeAlias = Literal["random", "type1", "type2"]
Scheme: TypeAlias = Literal["case_weight", "response", "covariate", "dispersion"]
ResidualKind: TypeAlias = Literal[
    "quantile", "response", "standardized", "cox_snell", "martingale", "deviance"
]
