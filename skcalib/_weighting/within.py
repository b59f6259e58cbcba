"""Turn shares and means that hold within groups into totals for the whole sample.

Each margin is crossed with the groups, and each numeric column becomes one column a group, which
is zero elsewhere. A total is then its share or mean times its group's sum of weights. The groups
themselves become the first margin.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skcalib._inputs.labels import plain, warn_of_lookalikes
from skcalib._inputs.mappings import read_mapping
from skcalib._inputs.options import check_number, is_number
from skcalib._inputs.table import Table, is_name
from skcalib._support.grouping import sums
from skcalib._support.limits import MAX_HELD
from skcalib._support.messages import listing, show
from skcalib._support.typing import Floats, Mask
from skcalib._weighting import targets as reading
from skcalib._weighting.targets import (
    ColumnInGroup,
    Margin,
    Quantity,
    Targets,
    as_parts,
    target_name,
)


def within_names(within: Any) -> tuple[Any, ...]:
    """Return the names of the columns that make the groups."""
    names = tuple(within) if isinstance(within, list | tuple) else (within,)
    if not names or not all(map(is_name, names)):
        raise ValueError("within must be the name of a column of X, or a list of names.")
    return names


def read_within(
    table: Table,
    targets: Any,
    within: Any,
    weights: Floats,
    rows: Mask | None,
    *,
    lenient: bool,
    skip: bool,
) -> Targets:
    """Read shares and means, for groups that keep their sums of `weights`."""
    reading.check_mapping(targets)
    names = within_names(within)
    groups = _read_groups(table, names, weights, rows)
    margins = [groups]
    quantities: list[Quantity] = []
    for column, target in targets.items():
        title = f"targets[{show(column)}]"
        parts = as_parts(column)
        others = tuple(name for name in parts if name not in names)
        if not others:
            raise ValueError(
                f"{title} cannot be met, since each group of within= keeps its sum of weights. "
                "To set those sums, put a PostStratifier before this step."
            )
        width = sum(len(margin.levels) for margin in margins) + len(quantities)
        if is_number(target) and not isinstance(column, tuple):
            means = dict.fromkeys(groups.levels, check_number(title, target))
        elif len(others) == 1 and (means := _means_by_group(target, title, parts, names)):
            _check_groups(list(means), groups, title)
        else:
            crossed, shares, given = _cross(column, read_mapping(target, title, parts), groups)
            reading.check_width(width + len(shares), column)
            labels = reading.read_margin_labels(table, crossed, rows, skip=skip)
            margin = reading.match_margin(crossed, labels, shares, rows, lenient)
            margin = replace(margin, given_names=[given[level] for level in margin.levels])
            margins.append(_as_totals(margin, groups, column))
            continue
        reading.check_width(width + len(means), column)
        if (len(quantities) + len(means)) * len(weights) > MAX_HELD:
            raise ValueError(
                f"{title} needs a column for each of {len(means):,} groups, which is past the "
                f"limit of {MAX_HELD:,} numbers held at once. Merge groups, or band the column."
            )
        values = table.numbers(others[0], "targets", rows)
        given_levels = {level: level for level in means}
        for group, level in enumerate(groups.levels):
            name = target_name((*names, *others), level)
            given_name = (
                target_name(column, given_levels[level]) if parts != others else str(column)
            )
            quantities.append(
                Quantity(
                    ColumnInGroup(others[0], group, name),
                    values * (groups.codes == group),
                    means[level] * groups.totals[group],
                    given_name,
                    group,
                )
            )
    return Targets(margins, quantities, float(groups.totals.sum()), skip, is_within=True)


def _read_groups(
    table: Table, names: tuple[Any, ...], weights: Floats, rows: Mask | None
) -> Margin:
    """Return the margin of the groups, whose totals are their sums of weights."""
    labels = table.labels(list(names), "within", rows)
    warn_of_lookalikes(labels)
    key = names if len(names) > 1 else names[0]
    groups = reading.match_margin(
        key, labels, dict.fromkeys(labels.plain_levels(), 1.0), rows, True
    )
    totals = sums(groups.codes, weights, 0)
    return Margin(
        key,
        groups.levels[: len(totals)],
        groups.codes,
        totals,
        groups.given_names[: len(totals)],
        np.arange(len(totals)),
    )


def _means_by_group(
    target: Any, title: str, parts: tuple[Any, ...], names: tuple[Any, ...]
) -> dict[Any, float]:
    """Return a crossed target's means, if its levels are the groups alone; else nothing."""
    if len(parts) != len(names) + 1:
        return {}
    if getattr(target, "ndim", 1) > 1 and len(names) == 1:  # A table has a second factor.
        return {}
    mapping = read_mapping(target, title, names)
    return mapping if all(len(as_parts(level)) == len(names) for level in mapping) else {}


def _cross(
    column: Any, shares: Mapping[Any, float], groups: Margin
) -> tuple[tuple[Any, ...], dict[Any, float], dict[Any, str]]:
    """Cross a target with the groups; return its key, its shares and their names as given."""
    parts, names = as_parts(column), as_parts(groups.column)
    if set(names) <= set(parts):
        return parts, dict(shares), {level: target_name(column, level) for level in shares}
    if set(names) & set(parts):
        raise ValueError(
            f"targets[{show(column)}] must be crossed with all of {listing(names)} or with none."
        )
    cells = {
        (*as_parts(group), *as_parts(level)): level for group in groups.levels for level in shares
    }
    return (
        (*names, *parts),
        {cell: shares[level] for cell, level in cells.items()},
        {cell: target_name(column, level) for cell, level in cells.items()},
    )


def _as_totals(margin: Margin, groups: Margin, column: Any) -> Margin:
    """Scale a crossed margin's shares to each group's sum of weights."""
    title = f"targets[{show(column)}]"
    places = [margin.column.index(name) for name in as_parts(groups.column)]
    labels = [plain(tuple(level[place] for place in places)) for level in margin.levels]
    _check_groups(labels, groups, title)
    position = {level: i for i, level in enumerate(groups.levels)}
    group = np.array([position[label] for label in labels])
    share_sums = sums(group, margin.totals, 0)
    for level, total, n_levels in zip(groups.levels, share_sums, np.bincount(group), strict=True):
        reading.check_share_sum(total, n_levels, f"{title} for {show(level)} of within=")
    totals = margin.totals * (groups.totals / share_sums)[group]
    # A row that lacks the label is coded by its group, whose shares it will hold.
    codes = np.where(margin.codes < 0, -1 - groups.codes, margin.codes)
    return replace(margin, codes=codes, totals=totals, group=group)


def _check_groups(given: list[Any], groups: Margin, title: str) -> None:
    if set(given) != set(groups.levels):
        raise ValueError(
            f"{title} is for the groups {listing(list(dict.fromkeys(given)))}, but the rows that "
            f"have a weight are in {listing(groups.levels)}. They must be the same."
        )
