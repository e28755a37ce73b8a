"""Numbers that were read as text: why, and the conversion that reads them rightly."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from unicodedata import normalize

from bslife.inputs.messages import listed

#: What a sheet's last row is called when it sums up the others.
SUMMARY_WORDS = re.compile(
    r"\s*((grand |sub-? ?)?totals?|totais|sum|summe|soma|gesamt|all|overall|mean|average|avg)\W*",
    re.IGNORECASE,
)
#: What people type for a value that they do not have.
PLACEHOLDERS = re.compile(
    r"[\W_]*|\s*(n[./]?a\.?|nan|null|nil|none|missing|unknown|unk|tbd|#.*)\s*", re.IGNORECASE
)
#: A number with a decimal point or comma, and nothing else.
PLAIN = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹]|USD|EUR|GBP|CHF|BRL)"
_CELL = re.compile(
    rf"\s*(?P<bound>[<>≤≥]=?)?\s*[-+\u2212]?(?P<before>{_CURRENCY}\s*)?[-\u2212]?"
    r"(?P<digits>\d+(?:[.,]\d+|['\u2019\s]\d{3})*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?"
    r"(?P<after>\s*(?:[^\W\d_]|[°℃%‰$€£¥₹+*])\D*[23]?)?\s*"
)
_UNIT = (
    rf"{_CURRENCY}|[%‰℃]|[°º] ?[CFK]?|[kMGmµμunc]?(V|A|W|N|Pa|Hz|g|m|s|l|J|Ω)|K|C|F|mL|"
    r"(?i:h|d|k?v|[km]pa|k?hz|psi|ksi|bar|rpm|ppm|mph|ft|in|inch|kgf|percent|deg ?[cfk]?|"
    r"(hr|hour|min|minute|sec|second|day|week|month|yr|year|cycle|volt|amp|watt|ohm|degree|"
    r"mile|lb)s?)"
)
_UNITS = re.compile(rf"({_UNIT})([/·]({_UNIT}))?\^?[23²³]?")
# The thousands separator and the decimal sign, in the order in which they are tried.
_STYLES = [("", "."), (",", "."), ("", ","), (".", ",")]
_STYLES += [(space, point) for space in " \xa0\u202f\u2009'\u2019" for point in ".,"]


class _Cell(NamedTuple):
    text: str
    bound: str
    before: str
    digits: str
    after: str

    @property
    def unit(self) -> str:
        return (self.before + self.after).strip()


def _cell(text: str) -> _Cell | None:
    match = _CELL.fullmatch(text)
    return _Cell(text, **match.groupdict("")) if match else None


def are_formatted_numbers(texts: Iterable[str]) -> bool:
    """Tell whether all texts are numbers, some with separators, currency, percent or a unit."""
    cells = []
    for text in texts:
        # Accountants put a negative amount in brackets.
        cell = _cell(text.strip().removeprefix("(").removesuffix(")"))
        if cell and not cell.bound and (not cell.after or _UNITS.fullmatch(cell.after.strip())):
            cells.append(cell)
        elif text.isalpha() or not PLACEHOLDERS.fullmatch(text):
            return False
    endings = {cell.after for cell in cells} - {""}
    if len(endings) > 1 and all(len(ending) == 1 and ending.isalpha() for ending in endings):
        return False  # labels such as 1A and 1C
    return any(cell.unit or not cell.digits.isdigit() for cell in cells)


def are_mostly_numbers(values: Iterable[Any]) -> bool:
    """Tell whether some values are text, and most of them numbers in one form or another."""
    values = list(values)
    texts = [value for value in values if isinstance(value, str)]
    return bool(texts) and sum(_cell(text) is None for text in texts) < len(values) / 2


def _style(cells: Sequence[_Cell]) -> tuple[str, str] | None:
    """Return the first pair of separators that every cell is written with."""
    for thousands, point in _STYLES:
        grouped = rf"|[1-9]\d{{0,2}}({re.escape(thousands)}\d{{2,3}})*{re.escape(thousands)}\d{{3}}"
        pattern = re.compile(rf"(\d*{grouped if thousands else ''})({re.escape(point)}\d*)?")
        if all(pattern.fullmatch(cell.digits) for cell in cells):
            return thousands, point
    return None


def explain(name: str, column: Any, values: Iterable[Any]) -> str:
    """Say why a column's distinct `values` are not numbers, and how to make them so.

    `name` is the subject of the sentence, and `column` the label in the user's frame, if any.
    """
    values = list(values)
    texts = [str(value) for value in values if not isinstance(value, int | float)]
    is_wide = any(_FULL_WIDTH.search(text) for text in texts)
    parsed = {text: _cell(normalize("NFKC", text) if is_wide else text) for text in texts}
    cells = [cell for cell in parsed.values() if cell]
    strays = [text for text, cell in parsed.items() if not cell]
    odd = [cell.text for cell in cells if not re.fullmatch(r"-?\d*\.?\d*", cell.text)]
    source = "values" if column is None else f"data[{column!r}]"
    remedy = _refusal(source, column, cells, strays) or _conversion(
        source, cells, strays, len(texts) < len(values), is_wide
    )
    examples = listed((strays + odd or texts)[:3])
    return f"{name} holds text where numbers are needed, such as {examples}. {remedy}"


def _refusal(source: str, column: Any, cells: list[_Cell], strays: list[str]) -> str | None:
    """Return advice for text that no conversion can read without losing its meaning."""
    words = [text for text in strays if not PLACEHOLDERS.fullmatch(text)]
    for word in words:
        if SUMMARY_WORDS.fullmatch(word) or word == column:
            kind = "repeats the header" if word == column else "sums up the others"
            return (
                f"The row with {word!r} {kind}, and has left the numbers read as text. Drop it "
                f"with data = data[{source} != {word!r}], then convert with pd.to_numeric."
            )
    if words and all(re.fullmatch(r"\s*\d+:\d\d(:\d\d(\.\d+)?)?\s*", word) for word in words):
        return (
            "If these are durations, write them as hours:minutes:seconds and choose a unit: "
            f"pd.to_timedelta({source}) / pd.Timedelta(hours=1)."
        )
    if words and all(re.match(r"\s*\d+[-/.]\w+[-/.]\d+", word) for word in words):
        return (
            "If these are dates, convert them with pd.to_datetime and their format=, subtract "
            "the start date, and divide by a unit such as pd.Timedelta(days=1)."
        )
    if words:
        return (
            "If the others are numbers read as text, correct these cells and convert with "
            "pd.to_numeric. A unit that has not failed needs the time when it was last seen, "
            "and status 0."
        )
    if marked := [cell.text for cell in cells if cell.bound or cell.unit[-1:] in ("+", "*")]:
        return (
            f"A mark such as that of {marked[0]!r} makes the number a bound, so do not just "
            "remove it. For a time, record the marks in a column for status= (0 for a survivor) "
            "or upper=, and keep only the numbers."
        )
    if len(units := sorted({cell.unit for cell in cells} - {""})) > 1:
        return f"They are in different units ({listed(units)}). Convert them to a single one."
    if units == ["%"] and not all(cell.unit for cell in cells):
        return "Only some are percentages. Write all of them as fractions, or all as percentages."
    if units in (["k"], ["M"]) and not all(cell.unit for cell in cells):
        return f"Only some are multiplied by {units[0]!r}. Write all of the numbers in full."
    return None


def _conversion(
    source: str, cells: list[_Cell], strays: list[str], is_mixed: bool, is_wide: bool
) -> str:
    """Return the keywords of read_csv, and the expression, that give the numbers."""
    style = _style(cells)
    if style is None or (is_mixed and style[0] == "."):
        return (
            "These are numbers read as text, with separators in more than one style. Write them "
            "all with a decimal point and nothing between the thousands."
        )
    thousands, point = style
    affixes = {affix.strip() for cell in cells for affix in (cell.before, cell.after)} - {""}
    steps = dict.fromkeys([*sorted(affixes), *thousands], "")
    if any(cell.before[-1:].isspace() or cell.after[:1].isspace() for cell in cells):
        spaces = {char for cell in cells for char in cell.text if char.isspace()}
        steps |= dict.fromkeys(sorted(spaces), "")
    steps |= {",": "."} if point == "," else {}
    steps |= {"\u2212": "-"} if any("\u2212" in cell.text for cell in cells) else {}
    code = source + ".astype('string')" * (is_mixed and bool(steps or is_wide))
    code += ".str.normalize('NFKC')" * is_wide
    code += "".join(f".str.replace({old!r}, {new!r})" for old, new in steps.items())
    code = f"{source} = pd.to_numeric({code}" + ", errors='coerce'" * bool(strays) + ")"

    keywords = [f"thousands={thousands!r}"] * bool(thousands) + ["decimal=','"] * (point == ",")
    keywords += [f"na_values={strays!r}"] * bool(strays)
    is_readable = (
        keywords and not (affixes or is_wide) and "\u2212" not in steps and thousands.isascii()
    )
    reading = f"read the file with {', '.join(keywords)}, or " if is_readable else ""
    advice = f"If these are numbers read as text, {reading}convert them: {code}."
    # Without a number such as 850 or 1,520.5, the commas could stand before three decimals.
    if thousands == "," and all(re.fullmatch(r"\d+,\d{3}|\d\d?", cell.digits) for cell in cells):
        text = next(cell.digits for cell in cells if "," in cell.digits)
        advice += (
            f" That reads {text} as {text.replace(',', '')}; if it means "
            f"{text.replace(',', '.')}, read the file with decimal=',' instead."
        )
    return advice
