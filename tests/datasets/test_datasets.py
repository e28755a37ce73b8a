import pytest

from bslife import datasets

ROWS = {
    "biaxial": 46,
    "colon": 929,
    "cracks": 9,
    "genfan": 70,
    "heart": 172,
    "hiv": 100,
    "hoel": 181,
    "kevlar": 48,
    "leukemia": 17,
    "motors": 40,
    "rats": 300,
    "veteran": 137,
}


def test_names():
    assert datasets.names() == list(ROWS)
    with pytest.raises(ValueError, match=r"Choose one of.*veteran"):
        datasets.load("veterans")


@pytest.mark.parametrize("name", ROWS)
def test_every_column_is_described_and_credited(name):
    data, text = datasets.load(name), datasets.describe(name)
    assert len(data) == ROWS[name]
    assert all(f"\n  {column} " in text for column in data)
    assert "Credit: " in text


def test_structure_is_as_described():
    assert datasets.load("genfan")["event"].sum() == 12
    assert set(datasets.load("hoel")["mode"]) == {"lymphoma", "sarcoma", "other"}
    litters = datasets.load("rats").groupby("litter")["rx"].agg(["size", "sum"])
    assert litters.to_numpy().tolist() == [[3, 1]] * 100
    heart = datasets.load("heart")
    patients = heart.groupby("id")
    assert patients.ngroups == 103
    assert (heart["start"] == patients["stop"].shift(fill_value=0)).all()
    assert (heart["transplant"] == patients.cumcount()).all()
