"""Data as people type them: each message's remedy is run, and must give the clean fit."""

import io
import pickle
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bslife
import bslife.formula.api as bsf

FORMULA = "hours ~ volts + maker"


@pytest.fixture
def clean():
    return pd.DataFrame(
        {
            "hours": [1520.5, 2310, 980, 1410, 455, 3000, 2650, 3000, 1890, 1205, 880, 1130],
            "failed": [1, 1, 1, 1, 1, 0, 1, 0, 1, 1, 1, 1],
            "maker": ["Café"] * 6 + ["Bolt Co"] * 6,
            "volts": [1200, 1200, 1500, 1500, 900, 1200, 1200, 1500, 1500, 900, 900, 900],
        }
    )


def params(data, formula=FORMULA, **keywords):
    return bsf.weibull(formula, data, **{"status": "failed"} | keywords).fit().params


def complaint(data, formula=FORMULA, **keywords):
    """Return the text of the error, or of the warning, which the tests raise as one."""
    with pytest.raises((ValueError, UserWarning)) as caught:
        params(data, formula, **keywords)
    return str(caught.value)


def mended(data, message):
    """Run the assignment that a message offers."""
    names = {"data": data.copy(), "pd": pd}
    exec(re.search(r"data(\['\w+'\])? = .*?\)(?=\.( |$))", message)[0], names)
    return names["data"]


def european(value):
    return f"{value:,.1f}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize("column", ["hours", "volts"])
@pytest.mark.parametrize(
    "style",
    [
        "{:,.1f}".format,
        european,
        lambda value: f"{value:.1f}".replace(".", ","),
        lambda value: f"{value:,.1f}".replace(",", "\xa0").replace(".", ","),
        lambda value: f"{value:,.1f}".replace(",", "'"),
        "{}%".format,
        "${:,.2f}".format,
        lambda value: f"R$ {european(value)}",
        "{} €".format,
        "{} h".format,
        "{}kV".format,
        "{} °C".format,
        "{} N/mm2".format,
        "{} volts".format,
    ],
)
def test_formatted_numbers(clean, column, style):
    data = clean.assign(**{column: clean[column].map(style)})
    message = complaint(data)
    assert repr(column) in message
    assert_allclose(params(mended(data, message)), params(clean))
    if keywords := re.search("read the file with (.*?), or convert", message):
        reread = pd.read_csv(io.StringIO(data.to_csv()), **eval(f"dict({keywords[1]})"))
        assert_allclose(reread[column], clean[column])


def test_a_comma_before_three_digits(clean):
    whole = complaint(clean.assign(hours=clean.hours.map("{:,.0f}".format)))
    assert "thousands=','" in whole and "decimal=" not in whole
    doubtful = complaint(clean.assign(hours=(clean.hours + 1000).map("{:,.0f}".format)))
    assert "thousands=','" in doubtful and "decimal=','" in doubtful


@pytest.mark.parametrize("column", ["hours", "volts", "failed"])
@pytest.mark.parametrize("stray", ["?", "-", "#DIV/0!", " "])
def test_a_placeholder(clean, column, stray):
    data = clean.astype({column: str})
    data.loc[2, column] = stray
    assert_allclose(params(mended(data, complaint(data))), params(clean.drop(2)))


def test_full_width_digits(clean):
    data = clean.astype({"hours": object})
    data.loc[2, "hours"] = "\uff19\uff18\uff10"
    assert_allclose(params(mended(data, complaint(data))), params(clean))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (">3000 h", "a bound"),
        ("3000+", "a bound"),
        ("125 days", "different units"),
        ("still running", "last seen"),
    ],
)
def test_text_that_no_conversion_can_mend_gets_none(clean, cell, cause):
    data = clean.assign(hours=clean.hours.map("{} h".format))
    data.loc[5, "hours"] = cell
    message = complaint(data)
    assert cause in message and "data['hours'] =" not in message and "na_values" not in message


def test_text_can_be_converted_in_the_formula(clean):
    data = clean.assign(volts=clean.volts.map("{} V".format))
    formula = "hours ~ volts.str.rstrip(' V').astype(float) + maker"
    assert_allclose(params(data, formula), params(clean))
    assert "'volts'" in complaint(data, "hours ~ np.log(volts)")
    assert "'volts'" in complaint(data, "hours ~ I(2 * volts)")


@pytest.mark.parametrize(
    ("name", "failures", "survivors"),
    [
        ("state", ["F"], ["S"]),
        ("state", ["Failed", "failed ", "FAILED"], ["Suspended", "suspended"]),
        ("state", ["dead"], ["withdrawn"]),
        ("state", ["Failure"], ["no failure", "Censored"]),
        ("failed", ["Yes"], ["No"]),
        ("censored", ["F"], ["T"]),
    ],
)
@pytest.mark.parametrize("blank", [False, True])
def test_status_words(clean, name, failures, survivors, blank):
    words = np.where(clean.failed, np.resize(failures, 12), np.resize(survivors, 12))
    data = clean.assign(**{name: pd.Series(words).mask(blank & (clean.index == 3))})
    expected = params(clean.drop(3) if blank else clean)
    advice = re.search(r"pass status=(.*)\.$", complaint(data, status=name))[1]
    assert_allclose(params(data, status=eval(advice, {"data": data})), expected)
    message = complaint(data, f"Surv(hours, {name}) ~ volts + maker", status=None)
    advice = re.search(r"write (.*) in Surv", message)[1]
    assert_allclose(params(data, f"Surv(hours, {advice}) ~ volts + maker", status=None), expected)


@pytest.mark.parametrize("words", [["A", "B"], ["yes", "no"], ["failed", "cracked", "suspended"]])
def test_words_that_do_not_say_are_not_guessed(clean, words):
    message = complaint(clean.assign(state=np.resize(words, 12)), status="state")
    assert "isin([...])" in message and "==" not in message


@pytest.mark.parametrize(
    "typo",
    [
        "CAFÉ",
        "<b>Café</b>&nbsp;",
        " Café",
        "Café\xa0",
        "Café\u200b",
        unicodedata.normalize("NFD", "Café"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category", "string"])
@pytest.mark.parametrize("term", ["maker", "C(maker)", "I(maker == 'Café')"])
def test_levels_that_look_alike(clean, typo, dtype, term):
    data = clean.assign(maker=[typo, *clean.maker[1:]]).astype({"maker": dtype})
    formula = f"hours ~ {term}"
    assert_allclose(params(mended(data, complaint(data, formula)), formula), params(clean, formula))


def test_a_blank_level(clean):
    data = clean.assign(maker=[" ", *clean.maker[1:]])
    assert_allclose(params(mended(data, complaint(data))), params(clean.drop(0)))


def test_whole_numbers_held_as_objects(clean):
    data = clean.astype({"volts": object})
    with pytest.warns(UserWarning, match=r"C\(volts\)") as caught:
        assert_allclose(params(data), params(clean))
    assert_allclose(params(mended(data, str(caught[0].message))), params(clean))


@pytest.mark.parametrize(
    ("levels", "term"),
    [
        (["1", "2", "3"], "g"),
        (["AA", "Aa", "aa"], "g"),
        (["2WD", "4WD", "6WD"], "g"),
        (["10-20", "20-30", "30+"], "g"),
        (["1st", "2nd", "3rd"], "g"),
        (["1A", "1C", "2A"], "g"),
        (["placebo", "5 mg", "10 mg", "5 mg"], "g"),
        (["Partial", "None", "Total"], "g"),
        (["5 V", "12 V", "24 V"], "C(g)"),
        (["mV", "MV", "kV"], "C(g, levels=['mV', 'kV', 'MV'])"),
        (["a", "A ", "b", "c"], "g.str.strip().str.lower()"),
    ],
)
def test_clean_levels_are_not_questioned(clean, levels, term):
    assert len(params(clean.assign(g=np.resize(levels, 12)), f"hours ~ {term}")) == 4


@pytest.mark.parametrize("status", ["failed", None])
@pytest.mark.parametrize("place", ["label", "cell", "time"])
def test_a_total_row(clean, status, place):
    total = {"hours": clean.hours.sum(), "failed": 10}
    total |= {"cell": {"maker": "TOTAL:"}, "time": {"hours": "Total"}}.get(place, {})
    data = pd.concat([clean, pd.DataFrame(total, ["Total" if place == "label" else 12])])
    if place == "time":
        data = data.assign(failed=data.failed.clip(upper=1))
    data = mended(
        data, complaint(data, "hours ~ 1", status=status).replace("], then", "].copy(). ")
    )
    assert_allclose(
        params(data, "hours ~ 1", status=status), params(clean, "hours ~ 1", status=status)
    )


def test_a_mean_row_and_an_unnamed_total(clean):
    data = pd.concat([clean, clean[["hours"]].mean().to_frame("Average").T])
    assert "'Average'" in complaint(data, "hours ~ 1", status=None)
    with pytest.warns(UserWarning, match="sum of all the others"):
        res = bslife.WeibullModel([*clean.hours, clean.hours.sum()]).fit()
    assert pickle.loads(pickle.dumps(res)).nobs == 13


def test_subtotals_and_repeated_labels(clean):
    halves = clean[:6], clean[6:]
    totals = [half[["hours"]].sum().to_frame("Subtotal").T for half in halves]
    data = pd.concat([halves[0], totals[0], halves[1], totals[1]])
    assert_allclose(mended(data, complaint(data, "hours ~ 1", status=None)).hours, clean.hours)
    data = pd.concat([clean, pd.DataFrame({"hours": [clean.hours.sum()], "maker": "Total"})])
    with pytest.raises(ValueError, match=r"called 'Total'.*data = data\[:-1\]"):
        bsf.logbs("np.log(hours) ~ 1", data)


def test_a_status_word_beside_blanks(clean):
    data = clean.assign(state=clean.failed.map({1: "Failed"}))
    advice = re.search(r"pass status=(.*)\.$", complaint(data, status="state"))[1]
    assert_allclose(params(data, status=eval(advice, {"data": data})), params(clean))


def test_upper_ends_given_as_a_status(clean):
    data = clean.assign(end=clean.hours + 10)
    assert "upper=" in complaint(data, "Surv(hours, end) ~ 1", status=None)


def test_an_empty_column(clean):
    data = clean.assign(volts=np.nan)
    assert "'volts' is missing in every row" in complaint(data)
    with pytest.raises(ValueError, match="'volts' of exog is missing in every row"):
        bslife.WeibullModel(data.hours, data[["failed", "volts"]], missing="drop")
    halves = clean.assign(volts=clean.volts[:6], maker=clean.maker[6:])
    assert "'volts' in 6; Column 'maker' in 6" in complaint(halves)


@pytest.mark.parametrize("column", ["hours", "volts", "failed"])
def test_gaps_in_just_the_survivors(clean, column):
    data = clean.assign(**{column: clean[column].where(clean.failed == 1)})
    assert "life look shorter" in complaint(data)
    assert repr(column) in complaint(data, "Surv(hours, failed) ~ volts", status=None)
    with pytest.warns(UserWarning, match="life look shorter"):
        bslife.WeibullModel(data.hours, data.volts, status=data.failed, missing="drop")
    assert "missing='drop'" not in complaint(data, missing="raise")


def test_gaps_are_questioned_only_when_chance_cannot_explain_them(veteran):
    censored = veteran.index[veteran.event == 0]
    for rows in (censored[:1], veteran.index[::4]):
        model = bsf.weibull(
            "time ~ age", veteran.assign(age=veteran.age.drop(rows)), status="event"
        )
        assert model.nobs == 137 - len(rows)
    with pytest.warns(UserWarning, match=r"only in censored rows \(4 of the 9\)"):
        bsf.weibull(
            "time ~ age", veteran.assign(age=veteran.age.drop(censored[:4])), status="event"
        )


def test_a_missing_lower_end():
    data = pd.DataFrame({"low": [np.nan, 10, 20, 30, 40], "up": [10, 20, 30, 40, np.nan]})
    keywords = {"status": None, "upper": "up"}
    assert "left-censored" in complaint(data, "low ~ 1", **keywords)
    filled = params(data, "low.fillna(0) ~ 1", **keywords)
    assert_allclose(filled, params(data.fillna({"low": 0}), "low ~ 1", **keywords))
    with pytest.raises(ValueError, match="left-censored"):
        bslife.WeibullModel(data.low, upper=data.up)


@pytest.mark.parametrize(
    ("rewrite", "advice"),
    [
        (lambda text: text.replace(",", ";"), "sep=';'"),
        (lambda text: text.replace(",", "\t"), r"sep='\t'"),
        (lambda text: text.replace(",", ", "), "str.strip"),
        (lambda text: "Life test,,,\n,,,\n" + text, "skiprows="),
        (lambda text: text.replace("\n", "\nh,-,,V\n", 1), "skiprows=[1]"),
        (lambda text: text + text, "'failed'"),
    ],
)
def test_a_file_that_was_read_wrongly(clean, rewrite, advice):
    assert advice in complaint(pd.read_csv(io.StringIO(rewrite(clean.to_csv(index=False)))))
