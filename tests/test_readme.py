import doctest
from pathlib import Path

import matplotlib.pyplot as plt


def test_the_example_prints_what_the_readme_shows():
    readme = Path(__file__).parents[1] / "README.rst"
    failed, attempted = doctest.testfile(str(readme), module_relative=False, encoding="utf-8")
    plt.close("all")
    assert attempted
    assert not failed
