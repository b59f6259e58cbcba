"""Recognise numbers that a reader left as text, and say how to read them properly."""

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np

from skcalib._support.messages import show

READ_CODES = (
    "pass convert_categoricals=False to read_spss or read_stata (apply_value_formats=False in "
    "pyreadstat)"
)
# Up to this many distinct numerals may well be the codes of categories.
_MOST_CODES = 12
# Up to this many values that are not plain numerals may be a scale, as "0%" to "100%" are.
_MOST_STEPS = 101
# Of more distinct labels than this, an evenly spaced sample tells what they are.
_LABELS_EXAMINED = 1000

_SYMBOL = r"(?:[A-Z]{0,2}\$|[¢-¥₠-₿%‰]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|kr\.?|zł|Kč)"
_DIGITS = r"\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:[,.'’\s]\d\d)*(?:[,.'’\s]\d{3})+(?:[.,]\d+)?"
# A number with its sign, and perhaps a currency, a per cent sign or an accountant's brackets.
_NUMERAL = re.compile(
    rf"(?P<before>[-+−(]?\s?(?:{_SYMBOL}\s?[-−(]?)?)(?P<digits>{_DIGITS})(?:[eE][-+]?\d+)?"
    rf"(?P<after>\s?{_SYMBOL}?\)?)"
)
# What spreadsheets and statistical packages write in a cell that has no number.
_NO_VALUE = re.compile(
    r"[\W_]+|#.*|Err:\d+|\.[a-z]|n[./]?\s?[ad]\.?|nan|null|<na>|\\N|-?inf", flags=re.IGNORECASE
)
_FULL_WIDTH = str.maketrans("．，％－＄￥", ".,%-$¥")
_ZERO_PADDED = re.compile(r"0\d+")
_CLOCK = re.compile(r"(-?\d+ days?,? )?[-+]?\d+:\d\d(:\d\d(\.\d+)?)?")
_MEASURE = re.compile(rf"[-+]?(?:{_DIGITS})\s?(?P<unit>[^\W\d_]{{1,7}}|°[CF]?)")


def is_numeric_label(label: Any) -> bool:
    """Say whether a label is a number or a boolean, and not text that spells one."""
    # NumPy takes a duration for an integer, in whatever unit it happens to be stored.
    return isinstance(label, Real | Decimal | np.bool_) and not _is_duration(label)


def _is_duration(label: Any) -> bool:
    return isinstance(label, np.timedelta64 | datetime.timedelta)


def _numeral(label: Any) -> re.Match[str] | None:
    if not isinstance(label, str):
        return None
    return _NUMERAL.fullmatch(label.strip().translate(_FULL_WIDTH))


def _is_word(text: str) -> bool:
    return not _NO_VALUE.fullmatch(text.strip())


def _parses(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def judge_labels(
    levels: Sequence[Any] | np.ndarray, is_categorical: bool
) -> Literal["labels", "doubtful", "numbers"]:
    """Say whether a column's distinct values are labels, or numbers that were misread.

    Many numerals are numbers, unless leading zeros show them to be codes. A few are doubtful if
    something stopped the reader, such as "." or "$". Ranges and words are labels.
    """
    levels = levels[:: len(levels) // _LABELS_EXAMINED + 1]
    n_numbers = sum(map(is_numeric_label, levels))
    if is_categorical:  # The user's choice, unless a reader labelled only some values.
        return "doubtful" if _MOST_CODES < n_numbers < len(levels) else "labels"
    if any(map(_is_duration, levels)):
        return "numbers" if len(levels) > _MOST_STEPS else "doubtful"
    numerals = [label.strip() for label in levels if _numeral(label)]
    others = [str(v).strip() for v in levels if not (is_numeric_label(v) or _numeral(v))]
    if _are_codes(numerals):
        return "labels"
    n_numbers += len(numerals)
    if n_numbers > max(len(others), _MOST_CODES):
        is_plain = sum(map(_parses, numerals)) > _MOST_CODES
        return "numbers" if is_plain or n_numbers > _MOST_STEPS else "doubtful"
    words = list(filter(_is_word, others))
    if _are_measures(words):
        return "doubtful"
    if n_numbers <= len(words) or any(re.search(r"\d", word) for word in words):
        return "labels"
    has_marker = len(words) < len(others)
    is_formatted = not all(map(_parses, numerals))
    has_fraction = any("." in text for text in numerals) or any(
        isinstance(label, float) and not label.is_integer() for label in levels
    )
    return "doubtful" if has_marker or is_formatted or (has_fraction and words) else "labels"


def _are_codes(numerals: Sequence[str]) -> bool:
    """Say whether leading zeros mark numerals as codes. Hours and ages count from "00"."""
    is_padded = any(map(_ZERO_PADDED.fullmatch, numerals))
    return is_padded and all(map(str.isdigit, numerals)) and "00" not in numerals


def _are_measures(words: Sequence[str]) -> bool:
    """Say whether text is many times of the clock, or many numbers with one unit."""
    if len(words) <= _MOST_CODES:
        return False
    units = {match and match["unit"] for match in map(_MEASURE.fullmatch, words)}
    return (len(units) == 1 and None not in units) or all(map(_CLOCK.fullmatch, words))


def explain_text(levels: Sequence[Any] | np.ndarray, is_categorical: bool) -> str:
    """Show why a column is not numeric, and what mends it. The result follows "but"."""
    others = [level for level in levels if not is_numeric_label(level)]
    if any(map(_is_duration, others)):
        return "holds durations. Divide them by a unit, such as one day"
    if not isinstance(others[0], str):
        return f"holds {show(others[0])}"
    texts = [str(level) for level in others if not _parses(str(level))]
    if not texts:
        return (
            f"holds text such as {others[0]!r}. Convert it with pandas.to_numeric, "
            "or read the file without forcing text"
        )
    formatted = [match for match in map(_numeral, texts) if match]
    # Markers come first, as the likeliest to stand for a missing value.
    rest = sorted((text for text in texts if not _numeral(text)), key=_is_word)
    if formatted:
        digits = {match["digits"] for match in map(_numeral, others) if match}
        found = _explain_format(formatted, digits)
        return f"{found}. It also holds {_explain_marker(rest[0])}" if rest else found
    if is_categorical:
        return (
            f"is categorical, with labels such as {texts[0]!r}. For the codes behind value "
            f"labels, {READ_CODES}, and set any missing-value codes to NaN"
        )
    if _are_measures(list(filter(_is_word, texts))):
        return f"holds text such as {rest[-1]!r}. Convert it to a number of one unit"
    if len(texts) == len(levels) > 1:
        return f"holds text such as {texts[0]!r}"
    return f"holds text such as {_explain_marker(rest[0])}"


def _explain_marker(text: str) -> str:
    return (
        f"{text!r}. If that marks a missing value, pass na_values=[{text!r}] to read_csv or "
        "read_excel (null_values in polars), or set it to NaN"
    )


def _explain_format(formatted: Sequence[re.Match[str]], digits: set[str]) -> str:
    """Name the reader's options under which every numeral of a column is a number."""
    plainly = "write each number with a decimal point and no separators, then use pandas.to_numeric"
    for match in formatted:
        if any(digit.isdigit() and not digit.isascii() for digit in match["digits"]):
            return f"holds text such as {match[0]!r}: change the digits to 0 to 9, {plainly}"
        if symbols := (match["before"] + match["after"]).strip("-+ "):
            is_negative = set(symbols) & set("()−")
            sign = ", mark negative numbers with '-'" if is_negative else ""
            return f"holds text such as {match[0]!r}: remove {symbols!r}{sign}, {plainly}"

    def fits(thousands: str, decimal: str) -> bool:
        groups = rf"|[1-9]\d{{0,2}}({re.escape(thousands)}\d{{2,3}})*{re.escape(thousands)}\d{{3}}"
        pattern = re.compile(rf"(\d*{groups if thousands else ''})({re.escape(decimal)}\d*)?")
        return all(map(pattern.fullmatch, digits))

    found = f"holds text such as {formatted[0][0]!r}"
    if fits("", ",") and fits(",", "."):
        return (
            f"{found}: pass decimal=',' or thousands=',' to the reader, whichever the comma means"
        )
    if fits("", ","):
        return f"{found}: pass decimal=',' to the reader (decimal_comma=True in polars)"
    for thousands in ",.' ":  # pandas reads no separator outside ASCII.
        for decimal in ".,".replace(thousands, ""):
            if fits(thousands, decimal):
                also = " and decimal=','" if decimal == "," else ""
                return f"{found}: pass thousands={thousands!r}{also} to the reader"
    return f"{found}: {plainly}"
