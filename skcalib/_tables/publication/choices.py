"""Which statistics each item shows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skcalib._statistics.kinds import Specification, find_kind
from skcalib._statistics.standardized import Standardized
from skcalib._support.messages import did_you_mean, listing, show
from skcalib._support.records import record
from skcalib._tables.fitting import Measure, check_columnwise
from skcalib._tables.items import Item, ItemType
from skcalib._tables.publication.labels import set_options

_QUARTILES = {"lower_quartile": 0.25, "upper_quartile": 0.75}
_OF_CATEGORIES = ("proportion", "count")
# What a number's statistic comes to for a flag or for categories.
_COUNTERPARTS = {"mean": "proportion", "total": "count"}
_USUAL = ("mean", "median", "quartiles", "standard_deviation", "total", *_OF_CATEGORIES)


@record
class Choice:
    """One statistic of a table: its name in ``cells``, and what is fitted for it."""

    name: str
    measure: Measure


def read_standard(standardize: Any, default: Measure) -> Standardized | None:
    """Return the standardisation that the argument, or else the estimator's statistic, asks for."""
    in_estimator = default.statistic if isinstance(default.statistic, Standardized) else None
    if standardize is None:
        return in_estimator
    if in_estimator is not None:
        raise ValueError("The estimator's statistic is Standardized already: omit standardize=.")
    if not isinstance(standardize, tuple | list) or len(standardize) != 2:
        raise ValueError(
            "standardize must be a pair (over, standard), such as "
            "('age_group', {'20-39': 0.40, '40-59': 0.37, '60+': 0.23})."
        )
    return Standardized(*standardize)


def choose(
    items: Sequence[Item], statistics: Any, default: Measure, standard: Standardized | None
) -> dict[Item, list[Choice]]:
    """Give each item its statistics. `default` is the estimator's."""
    usual = "mean" if isinstance(default.statistic, Standardized) else default.statistic
    by_name = _by_item(statistics, [item.name for item in items])
    known: dict[Any, Choice] = {}  # Items that show the same statistic share its fits.
    chosen, used = {}, []
    for item in items:
        asked = by_name.get(item.name, [usual])
        if item.type is ItemType.NUMBER and item.is_zero_or_one and not item.is_empty:
            is_flag = any(statistic in _OF_CATEGORIES for statistic in asked)
            item = replace(item, type=ItemType.FLAG) if is_flag else item
        suited = [statistic for statistic in asked if _suited(statistic, item) is not None]
        if isinstance(statistics, Mapping) and item.name in by_name and len(suited) < len(asked):
            _refuse(next(s for s in asked if s not in suited), f"the item {show(item.name)}")
        used += suited
        shown = dict.fromkeys(_suited(statistic, item) for statistic in suited or ["mean"])
        choices = [known.setdefault(s, _choice(s, default.q)) for s in shown]
        chosen[item] = _told_apart(choices, item)
    if statistics is not None and not isinstance(statistics, Mapping):
        for statistic in _listed(statistics):
            if statistic not in used:
                _refuse(statistic, "any item")
    if standard is not None:
        _check_standardizable(list(known.values()))
    return chosen


def _by_item(statistics: Any, names: list[Any]) -> dict[Any, list[Any]]:
    if statistics is None:
        return {}
    if not isinstance(statistics, Mapping):
        return dict.fromkeys(names, _listed(statistics))
    if unknown := [name for name in statistics if name not in names]:
        raise ValueError(f"statistics names {listing(unknown)}, but y has {listing(names, 20)}.")
    return {name: _listed(asked) for name, asked in statistics.items()}


def _listed(statistics: Any) -> list[Any]:
    """Check one statistic or a list, and spell the quartiles out."""
    listed: list[Any] = []
    for statistic in statistics if isinstance(statistics, list | tuple) else [statistics]:
        if not isinstance(statistic, str):
            check_columnwise(statistic)
        elif statistic not in (*_USUAL, *_QUARTILES):
            _check_name(statistic)
        if isinstance(statistic, Standardized):
            raise ValueError("For standardised results, pass standardize=(over, standard).")
        listed += list(_QUARTILES) if statistic == "quartiles" else [statistic]
    if not listed:
        raise ValueError("statistics must name at least one statistic.")
    return listed


def _check_name(name: str) -> None:
    if name == "standard_error":
        raise ValueError(
            "For standard errors in place of limits, pass uncertainty='standard_error'."
        )
    try:
        find_kind(name)
    except ValueError:
        raise ValueError(
            f"{name!r} is not a statistic. The usual ones are {listing(_USUAL, len(_USUAL))}."
            + did_you_mean(name, _USUAL)
        ) from None
    check_columnwise(name)


def _suited(statistic: Any, item: Item) -> Any:
    """Return the statistic or its counterpart for this item, or None if there is neither."""
    if item.type is ItemType.NUMBER:
        return statistic if item.is_empty or statistic not in _OF_CATEGORIES else None
    return statistic if statistic in _OF_CATEGORIES else _COUNTERPARTS.get(statistic)


def _refuse(statistic: Any, target: str) -> None:
    if statistic in _OF_CATEGORIES:
        remedy = "It is for categories: make numeric codes categorical, or ask for 'total'."
    else:
        remedy = "It is for numbers; categories and booleans have 'proportion' and 'count'."
    raise ValueError(f"The statistic {statistic!r} does not suit {target}. {remedy}")


def _choice(statistic: Any, q: Any) -> Choice:
    if not isinstance(statistic, str):
        return Choice(find_kind(statistic).name.replace(" ", "_"), Measure(statistic))
    if statistic in _QUARTILES:
        return Choice(statistic, Measure("quantile", _QUARTILES[statistic]))
    if statistic == "quantile":  # As a list, so that each row is labelled with its level.
        return Choice(statistic, Measure(statistic, np.ravel(q).tolist()))
    return Choice(statistic, Measure(statistic))


def _told_apart(choices: list[Choice], item: Item) -> list[Choice]:
    """Add their options to the names of statistics that would otherwise have the same one."""
    names = [choice.name for choice in choices]
    choices = [
        choice
        if names.count(choice.name) == 1 or not isinstance(choice.measure.statistic, Specification)
        else replace(choice, name=f"{choice.name} {set_options(choice.measure.statistic)}".strip())
        for choice in choices
    ]
    if len({choice.name for choice in choices}) < len(choices):
        raise ValueError(
            f"Two statistics of the item {show(item.name)} would have the same label. Give one "
            "once, or let one CustomStatistic return a labelled Series."
        )
    return choices


def _check_standardizable(choices: Sequence[Choice]) -> None:
    if others := [choice.name for choice in choices if choice.name not in ("mean", "proportion")]:
        raise ValueError(
            f"Only means and proportions can be standardised, and not {listing(others)}. Put "
            "those in a table of their own."
        )
