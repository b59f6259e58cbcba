"""The words that a table shows for its variables and their levels."""

import datetime
import re
from collections.abc import Collection, Mapping
from inspect import signature
from typing import Any

from skcalib._inputs.labels import plain
from skcalib._support.messages import did_you_mean, show
from skcalib._tables.items import Breakdown, columns_of

# Line breaks, and other characters that no format can show in a cell.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")


def as_text(label: Any) -> str:
    """Write a name or a level as a reader expects it: 3 for 3.0, and a date without midnight."""
    if isinstance(label, tuple):
        return ", ".join(map(as_text, label))
    if isinstance(label, float) and label.is_integer() and abs(label) < 2**53:
        return str(int(label))
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def one_line(text: str) -> str:
    """Put a space in place of what would break a line or a file."""
    return _UNPRINTABLE.sub(" ", text).strip()


def set_options(estimator: Any, skipped: Collection[str] = ()) -> str:
    """Write the options that were set to a word or a number, as in "(df=9)"; empty if none was."""
    defaults = signature(type(estimator)).parameters
    options = [
        f"{name}={value!r}"
        for name, value in estimator.get_params(deep=False).items()
        if name not in skipped
        and isinstance(value, str | int | float)
        and value != defaults[name].default
    ]
    return f"({', '.join(options)})" if options else ""


class Wording:
    """The argument `labels`. `levels` holds the levels of each of the table's variables."""

    def __init__(
        self, labels: Any, columns: Collection[Any], levels: Mapping[Any, Collection[Any]]
    ) -> None:
        if labels is not None and not hasattr(labels, "items"):
            raise ValueError("labels must be a mapping, such as {'bmi': 'Body mass index'}.")
        self._variables: dict[Any, str] = {}
        #: By (variable, level).
        self._levels: dict[tuple[Any, Any], str] = {}
        specific: dict[tuple[Any, Any], str] = {}
        for key, text in ({} if labels is None else labels).items():
            if text is None:  # As a file's codebook has it for a variable without a label.
                continue
            if isinstance(text, Mapping) and key in columns:
                specific |= {(key, plain(level)): str(shown) for level, shown in text.items()}
            elif isinstance(key, tuple) and len(key) == 2 and key[0] in columns:
                specific[key[0], plain(key[1])] = str(text)
            else:
                owners = [name for name, known in levels.items() if plain(key) in known]
                if isinstance(text, Mapping) or not (owners or key in columns):
                    _refuse(key, [*columns, *(level for of in levels.values() for level in of)])
                if key in columns:
                    self._variables[key] = str(text)
                else:
                    self._levels |= {(name, plain(key)): str(text) for name in owners}
        self._levels |= specific

    def variable(self, breakdown: Breakdown) -> str:
        """Name an item, or a breakdown, which may cross columns."""
        names = [self._variables.get(name, as_text(name)) for name in columns_of(breakdown)]
        return one_line(" × ".join(names))

    def level(self, variable: Breakdown, level: Any) -> str:
        """Name a category of an item, or a level of a breakdown."""
        pairs = level_parts(variable, level)
        return one_line(", ".join(self._levels.get(pair, as_text(pair[1])) for pair in pairs))


def level_parts(variable: Breakdown, level: Any) -> list[tuple[Any, Any]]:
    """Pair each column of a breakdown with its part of a level."""
    names = columns_of(variable)
    return list(zip(names, level if len(names) > 1 else [level], strict=True))


def _refuse(key: Any, known: list[Any]) -> None:
    raise ValueError(
        f"labels names {show(key)}, which is neither a column of X nor a level in the table."
        + did_you_mean(key, known)
    )
