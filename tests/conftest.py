import os
from pathlib import Path

# One BLAS thread per worker: the matrices are small, and the tests run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pandas as pd
import pytest
from hypothesis import settings

import bslife

settings.register_profile("quick", max_examples=15, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--every-cell", action="store_true", help="run the whole grid of features")


@pytest.fixture
def check_data():
    """Load a reference data set whose licence keeps it out of the project."""
    folder = os.environ.get("BSLIFE_CHECK_DATA")
    if not folder:
        pytest.skip("BSLIFE_CHECK_DATA does not name a folder with the unbundled reference data")
    return lambda name: pd.read_csv(Path(folder) / f"{name}.csv")


@pytest.fixture
def veteran():
    return bslife.datasets.load("veteran")


@pytest.fixture
def biaxial():
    return bslife.datasets.load("biaxial")


@pytest.fixture
def motors():
    return bslife.datasets.load("motors")


@pytest.fixture
def small():
    """Twelve rows in two groups, three of them censored."""
    return pd.DataFrame(
        {
            "t": [5.0, 8, 12, 15, 21, 30, 9, 14, 22, 28, 40, 55],
            "event": [1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 0, 0],
            "x": [0.0] * 6 + [1.0] * 6,
        }
    )
