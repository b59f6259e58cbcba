"""How many rows of the sample each level has, and how many of them lack each item."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skcalib._estimators.weighting import Weighting
from skcalib._inputs.labels import plain
from skcalib._inputs.lazy import LazyRows
from skcalib._inputs.sample import read_sample
from skcalib._statistics.outcomes import read_outcomes
from skcalib._support.messages import show
from skcalib._support.records import record
from skcalib._tables.items import Breakdown, Item, columns_of


@record
class RowCounts:
    """Counts by one breakdown, of the domain's rows that have a weight.

    Over imputed files they are the rounded means.
    """

    #: By level, in order, for the levels that have rows.
    sizes: Mapping[Any, int]
    missing: Mapping[Item, Mapping[Any, int]]
    #: Whether the breakdown has levels that lie wholly outside the domain.
    has_empty_levels: bool


def count_rows(
    files: Sequence[Any],
    weightings: Sequence[Weighting],
    domain: Any,
    breakdown: Breakdown,
    items: Sequence[Item],
) -> RowCounts:
    """Count in each file, whose weighting says which rows have a weight."""
    asked = {"domain": domain, "by": None if breakdown is None else columns_of(breakdown)}
    asked = {name: value for name, value in asked.items() if value is not None}
    tallies: dict[Any, Any] = {}  # By level: its size, then its gaps in each item.
    for number, file in enumerate(files):
        weighting = weightings[number]
        if isinstance(weighting.rows, LazyRows):  # Read it again, in the order of the weights.
            file, names = LazyRows(file), [item.imputed_names[number] for item in items]
            file.resume(weighting.rows, [*names, *columns_of(breakdown), domain])
        sample = read_sample(file, None, asked)
        outcomes = read_outcomes(sample, weighting.chain.measured, missing="omit")
        domains, levels, order = outcomes.domains, outcomes.levels, outcomes.level_order
        gaps = [domains.total(item.missing_rows(number, sample.table)) for item in items]
        table = np.column_stack([domains.counts(sample.n_rows), *gaps]) / len(files)
        for position in range(domains.size) if order is None else order:
            level = None if levels is None else plain(levels[position])
            tallies[level] = tallies.get(level, 0) + table[position]
    shown = {level: tally for level, tally in tallies.items() if tally[0] > 0}
    if not shown:
        lacking = "" if breakdown is None else f" and a value of {show(breakdown)}"
        raise ValueError(f"The table is empty: no row of its domain has a weight{lacking}.")
    sizes, *missing = (
        {level: round(tally[k]) for level, tally in shown.items()} for k in range(len(items) + 1)
    )
    return RowCounts(sizes, dict(zip(items, missing, strict=True)), len(shown) < len(tallies))
