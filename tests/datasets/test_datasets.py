import pytest

from bslife import datasets

ROWS = {
    "biaxial": 46,
    "colon": 929,
    "cracks": 9,
    "hiv": 100,
    "kevlar": 48,
    "leukemia": 17,
    "motors": 40,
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
