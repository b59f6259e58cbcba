"""Numbers given by level: targets, population sizes, known stratum means."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from skcalib._inputs.labels import Labels, plain
from skcalib._inputs.layouts import read_pairs
from skcalib._inputs.numerals import READ_CODES
from skcalib._inputs.options import check_number, is_number
from skcalib._support.messages import fold, listing, near_match, show
from skcalib._support.typing import Floats, Mask


def read_mapping(source: Any, title: str, names: Sequence[Any] = ()) -> dict[Any, float]:
    """Read numbers by level. Crossed levels come out as tuples in the order of `names`."""
    pairs = read_pairs(source, title, names)
    mapping: dict[Any, float] = {}
    for level, value in pairs:
        key = plain(level)
        if key in mapping:
            raise ValueError(f"{title} gives the level {show(key)} more than once.")
        mapping[key] = check_number(f"{title} for {show(key)}", value)
    return mapping


def match_levels(
    mapping: Mapping[Any, float], labels: Labels, title: str, needed: Mask | None = None
) -> tuple[Floats, dict[Any, float]]:
    """Order a mapping by level; also return its entries for no needed level."""
    keys = labels.plain_levels()
    wanted = keys if needed is None else [keys[i] for i in needed.nonzero()[0]]
    known = set(wanted)
    spare = {key: value for key, value in mapping.items() if key not in known}
    lacking = [key for key in wanted if key not in mapping]
    if lacking:
        hint = _why_unmatched(lacking[0], list(spare or mapping), list(mapping), labels)
        raise ValueError(
            f"{title} has no value for {listing(lacking)}, found in the sample. {hint}"
        )
    return np.array([mapping.get(key, 0.0) for key in keys]), spare


def _why_unmatched(level: Any, spare: list[Any], given: list[Any], labels: Labels) -> str:
    if isinstance(level, tuple) and level[::-1] in spare:
        return (
            f"It has {show(level[::-1])}: give the parts of a level, and nest dicts, in the order "
            f"{listing(labels.names)}."
        )
    if _is_total(level):
        return f"If that is a spreadsheet's total row, drop it. The levels are {listing(given)}."
    near = near_match(level, spare)
    if near is not None:
        return (
            f"It has {show(near)}, a near match for {show(level)}; labels must agree in type, "
            "case and spaces."
        )
    if given and all(_is_text(key) != _is_text(level) for key in given):
        return (
            f"It has {listing(given)}. One side may hold value labels and the other their codes. "
            f"Use the same on both; for codes, {READ_CODES}."
        )
    return f"It has {listing(given)}. Add or merge the levels."


def _is_text(level: Any) -> list[bool]:
    return [isinstance(part, str) for part in (level if isinstance(level, tuple) else [level])]


def _is_total(level: Any) -> bool:
    parts = level if isinstance(level, tuple) else [level]
    return any(fold(part) in ("all", "total", "grand total", "sum") for part in parts)


def totals_hint(levels: Iterable[Any]) -> str:
    """Say so if levels that the sample lacks seem to be a table's own totals."""
    hint = " If that is the table's own total, as from margins=True, leave it out."
    return hint if any(map(_is_total, levels)) else ""


def by_stratum(source: Any, strata: Labels | None, title: str) -> Floats:
    """Read one known value a stratum; a plain number serves for a single stratum."""
    if is_number(source) and (strata is None or strata.size == 1):
        return np.array([check_number(title, source)])
    mapping = read_mapping(source, title, () if strata is None else strata.names)
    if strata is None:
        raise ValueError(f"{title} is given by stratum, but strata= was not passed.")
    values, spare = match_levels(mapping, strata, title)
    unsampled = [key for key, value in spare.items() if value != 0]
    if unsampled:
        raise ValueError(
            f"{title} names strata with no sampled row: {listing(unsampled)}. The "
            "estimate would leave them out. Merge them with sampled strata, or "
            f"remove them if they are out of scope.{totals_hint(unsampled)}"
        )
    return values
