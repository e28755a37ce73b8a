"""The README's example, and the tables of calls there and on the page of questions."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bslife
import bslife.formula.api as bsf

README = Path(__file__).parents[1] / "README.rst"
QUESTIONS = README.parent / "docs/guide/questions.rst"
#: These take long, and have tests of their own, so their arguments are only bound.
SLOW = ("model.fit_bayes(", "bslife.compare_families(", "res.plot_")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def calls_in_tables(page):
    cells = re.findall(r"^ +- (``.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    calls = [call for cell in cells for call in re.findall(r"``(.+?)``", cell)]
    assert calls
    return calls


def test_the_example_prints_what_the_readme_shows_and_its_table_runs():
    text = README.read_text(encoding="utf-8")
    example = doctest.DocTestParser().get_doctest(text, {}, README.name, str(README), 0)
    failed, attempted = doctest.DocTestRunner().run(example, clear_globs=False)
    assert attempted
    assert not failed

    names = example.globs | {"new": example.globs["data"].head(1), "arms": {"trt": [1, 2]}}
    for call in calls_in_tables(README):
        eval(call, names)


@pytest.fixture(scope="module")
def names():
    """What the page of questions takes for granted: a life test, and fits of it."""
    rng = np.random.default_rng(0)
    celsius, treated = np.repeat([150.0, 170, 190], 20), np.tile([0, 1], 30)
    x = bslife.arrhenius(celsius) - bslife.arrhenius(170)
    life = 500 * np.exp(0.3 * x + 0.2 * treated) * rng.weibull(2, 60)
    time, event = np.minimum(life, 600), life < 600
    data = pd.DataFrame({"time": time, "event": event, "celsius": celsius, "treated": treated})
    data = data.assign(
        hours=time,
        x=x,
        found=time + 1,
        age=time / 2,
        count=2,
        batch=np.arange(60) % 10,
        cause=pd.Series(rng.choice(["seal", "bearing"], 60)).where(event),
    )
    model = bsf.weibull("time ~ arrhenius(celsius) + treated", data, status="event")
    return {
        "bslife": bslife,
        "bsf": bsf,
        "data": data,
        "held_out": data,
        "formula": "time ~ x",
        "model": model,
        "res": model.fit(),
        "smaller": bsf.weibull("time ~ treated", data, status="event").fit(),
        "system": bsf.competing("time ~ 1", data, mode="cause").fit(),
        "priors": {"treated": stats.norm(0, 1)},
        "new": {"celsius": 150, "treated": 1},
        "use": {"celsius": 130, "treated": 1},
        "test": {"celsius": 190, "treated": 1},
    }


@pytest.mark.parametrize("call", calls_in_tables(QUESTIONS))
def test_the_call_that_answers_a_question_works(call, names):
    if re.fullmatch(r"\w+=", call):
        assert call[:-1] in inspect.signature(bsf.weibull).parameters
        return
    if call.startswith(SLOW):
        function, arguments = call.split("(", 1)
        call = f"signature({function}).bind({arguments}"
    elif re.match(r"\w+=", call):
        call = f'bsf.weibull("time ~ x", data, {call})'
    elif call.startswith('"'):
        call = f"bsf.weibull({call}, data)"
    assert eval(call, names | {"signature": inspect.signature}) is not None
