"""The numbers of a publication table, before any rounding or suppression."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skcalib._estimators.base import SurveyEstimator
from skcalib._support.records import record
from skcalib._tables.items import Breakdown, Item
from skcalib._tables.publication.comparisons import Comparison
from skcalib._tables.publication.counts import RowCounts
from skcalib._tables.publication.labels import as_text
from skcalib._tables.reliability import Reason

# A column of the table: a breakdown and one of its levels. The overall one is (None, None).
Group: TypeAlias = tuple[Breakdown, Any]
OVERALL: Group = (None, None)

_LABELS = ("variable", "category", "by", "level")
# The types of the columns of ``cells`` that are not floats.
_TYPES: dict[str, Any] = {
    **dict.fromkeys((*_LABELS, "statistic", "reason"), object),
    "n": int,
    "n_cases": "Int64",
    "reliable": bool,
}


class Cell(NamedTuple):
    """One estimate."""

    estimate: float
    standard_error: float
    low: float
    high: float
    df: float
    n: int
    n_cases: float
    reason: Reason | None


@dataclass(eq=False)
class Block:
    """One statistic of one item, or the population sizes, in every group."""

    item: Item | None
    statistic: str
    #: Whether the estimates are shares, as a proportion and a poverty rate are.
    is_share: bool = False
    #: For each row, which is a category or None, its cell in each group.
    rows: dict[Any, dict[Group, Cell]] = field(default_factory=dict)
    comparisons: dict[Breakdown, Comparison] = field(default_factory=dict)
    #: The declared categories that nobody in the domain chose.
    unchosen: set[Any] = field(default_factory=set)

    def cells(self) -> list[Cell]:
        """List all the cells."""
        return [cell for row in self.rows.values() for cell in row.values()]


@record
class Content:
    """All that a table shows."""

    #: The counts of rows by each breakdown.
    counts: Mapping[Breakdown, RowCounts]
    #: None if the weights do not say how large the population is.
    population: Block | None
    blocks: Mapping[Item, Sequence[Block]]
    #: The breakdowns of a standardised table that stay crude, since each level is one class.
    crude: Sequence[Breakdown]
    #: One of the table's fits, which knows its design and weighting.
    fitted: SurveyEstimator

    @cached_property
    def groups(self) -> list[Group]:
        """The table's columns of estimates, in order."""
        return [(by, level) for by, counts in self.counts.items() for level in counts.sizes]

    @cached_property
    def item_blocks(self) -> list[Block]:
        """The blocks of all the items, in order."""
        return [block for listed in self.blocks.values() for block in listed]

    @property
    def all_blocks(self) -> list[Block]:
        """Those, and then the population sizes."""
        return self.item_blocks + ([] if self.population is None else [self.population])

    def frame(self) -> pd.DataFrame:
        """Return the result's ``cells``."""
        rows = [row for block in self.all_blocks for row in self._records(block)]
        return pd.DataFrame(
            {
                name: pd.Series([row[name] for row in rows], dtype=_TYPES.get(name, float))
                for name in rows[0]
            }
        )

    def _records(self, block: Block) -> Iterator[dict[str, Any]]:
        for group in self.groups:
            comparison = block.comparisons.get(group[0])
            for category, row in block.rows.items():
                labels = (None if block.item is None else block.item.name, category, *group)
                texts = [None if label is None else as_text(label) for label in labels]
                numbers = row[group]._asdict()
                reason, size = numbers.pop("reason"), abs(numbers["estimate"])
                yield {
                    **dict(zip(_LABELS, texts, strict=True)),
                    "statistic": block.statistic,
                    **numbers,
                    "relative_standard_error": numbers["standard_error"] / size if size else np.nan,
                    "reliable": reason is None,
                    "reason": None if reason is None else reason.value,
                    "p_value": comparison and comparison.p_value,
                    "standardized_difference": comparison and comparison.standardized_difference,
                }
