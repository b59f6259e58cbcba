"""Arrange a table's `Content` as a `Layout`: label, round, suppress and mark it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skcalib._tables.items import Breakdown, Item, ItemType
from skcalib._tables.publication import digits
from skcalib._tables.publication.content import OVERALL, Block, Cell, Content
from skcalib._tables.publication.digits import Format
from skcalib._tables.publication.labels import Wording, as_text, one_line
from skcalib._tables.publication.layout import Column, Entry, Layout, Note, Row
from skcalib._tables.reliability import Reason

_MARKS = "*†‡§¶#"
# The statistics in the item's own unit, which share its digits.
_LOCATIONS = (
    "mean",
    "median",
    "lower_quartile",
    "upper_quartile",
    "quantile",
    "standard_deviation",
)
_COUNTS = ("count", "population_size")
_WORDS = {"proportion": "percent", "count": "number", "gini": "Gini coefficient"}


class Arrangement:
    """Lays out one table. Marks are given out as the rows need them."""

    def __init__(
        self, content: Content, wording: Wording, *, suppresses: bool, shows_limits: bool
    ) -> None:
        self.content, self.wording = content, wording
        self.suppresses, self.shows_limits = suppresses, shows_limits
        self.blocks = content.item_blocks
        self._marks: dict[Reason, str] = {}
        counts = [
            cell for b in content.all_blocks if b.statistic in _COUNTS for cell in self._printed(b)
        ]
        self._count_format = digits.total_format(counts, is_count=True)

    def layout(self, title: str, alpha: float, notes: Sequence[str]) -> Layout:
        """Lay the table out, with general `notes` after its footnotes."""
        rows = [*self._size_rows()]
        rows += [row for item in self.content.blocks for row in self._item_rows(item)]
        level = f"{100 * (1 - alpha):g}%"
        shown = f"{level} confidence intervals" if self.shows_limits else "Standard errors"
        limits = [e.format.text(v) for row in rows for e in row.entries for v in e.uncertainty]
        footnotes = [Note(mark, self._footnote(reason)) for reason, mark in self._marks.items()]
        return Layout(
            one_line(title),
            f"{shown} are in parentheses.",
            list(self._columns()),
            rows,
            footnotes + [Note("", one_line(note)) for note in notes],
            [f"Lower {level}", f"Upper {level}"] if self.shows_limits else ["Standard error"],
            " to " if any("," in limit for limit in limits) else ", ",
        )

    def _columns(self) -> Iterator[Column]:
        yield Column(0, "", "Overall")
        for number, (breakdown, counts) in enumerate(list(self.content.counts.items())[1:], 1):
            spanner = self.wording.variable(breakdown)
            for level in counts.sizes:
                yield Column(number, spanner, self.wording.level(breakdown, level))
            for label in ("p-value", "Std. diff.")[: self._n_test_columns(breakdown)]:
                yield Column(number, spanner, label, has_estimates=False)

    def _n_test_columns(self, breakdown: Breakdown) -> int:
        if not any(breakdown in block.comparisons for block in self.blocks):
            return 0
        return 2 if len(self.content.counts[breakdown].sizes) == 2 else 1

    def _entries(self, values: Sequence[Entry] = (), tested: Block | None = None) -> list[Entry]:
        """Make a row from an entry for each group, or none, and the tests of a block."""
        by_group = dict(zip(self.content.groups, values, strict=False))
        entries = []
        for breakdown, counts in self.content.counts.items():
            entries += [by_group.get((breakdown, level), Entry()) for level in counts.sizes]
            tests = [Entry(), Entry()]
            if tested is not None and (found := tested.comparisons.get(breakdown)):
                tests[0] = Entry(found.p_value, format=digits.P_VALUE)
                if self._is_first_tested(tested):
                    tests[1] = Entry(found.standardized_difference, format=digits.DIFFERENCE)
            entries += tests[: self._n_test_columns(breakdown)]
        return entries

    def _is_first_tested(self, block: Block) -> bool:
        assert block.item is not None
        return block is next(b for b in self.content.blocks[block.item] if b.comparisons)

    def _size_rows(self) -> Iterator[Row]:
        content = self.content
        sizes = [Entry(content.counts[by].sizes[level]) for by, level in content.groups]
        yield Row("Sample size", self._entries(sizes), is_size=True)
        if content.population is not None:
            entries = self._estimates(content.population, None, self._count_format)
            # Its limits would widen every column, so they appear only beside other counts.
            if not any(block.statistic == "count" for block in self.blocks):
                entries = [entry._replace(uncertainty=()) for entry in entries]
            label = _in_unit("Population size", self._count_format)
            yield Row(label, self._entries(entries), is_size=True)

    def _item_rows(self, item: Item) -> Iterator[Row]:
        blocks, name = self.content.blocks[item], self.wording.variable(item.name)
        is_single = len(blocks) == 1 and list(blocks[0].rows) in ([None], [True])
        heading = name
        if item.type is not ItemType.CATEGORY and not is_single:
            yield Row(name, self._entries())
        for block in blocks:
            shown = self._format(block)
            statistic = _WORDS.get(block.statistic, block.statistic.replace("_", " "))
            statistic = _in_unit(statistic, shown)
            if shown.is_percent and block.statistic != "proportion":
                statistic += " in percent"
            if item.type is ItemType.CATEGORY or is_single:
                heading = name if item.is_empty and is_single else f"{name}, {statistic}"
            if item.type is ItemType.CATEGORY and not item.is_empty:
                yield Row(heading, self._entries(tested=block))
                for category in block.rows:
                    entries = self._entries(self._estimates(block, category, shown))
                    yield Row(self.wording.level(item.name, category), entries, heading)
                continue
            for number, category in enumerate(block.rows):
                values = self._estimates(block, category, shown)
                entries = self._entries(values, block if number == 0 else None)
                if is_single or item.type is ItemType.CATEGORY:
                    yield Row(heading, entries)
                    continue
                label = statistic[0].upper() + statistic[1:]
                if item.type is ItemType.NUMBER and category is not None:
                    label = one_line(f"{label} {as_text(category)}")
                yield Row(label, entries, heading)
        missing = [
            self.content.counts[by].missing[item][level] for by, level in self.content.groups
        ]
        if any(missing):
            entries = self._entries([Entry(count) for count in missing])
            yield Row("Missing in sample", entries, heading, is_missing=True)

    def _format(self, block: Block) -> Format:
        assert block.item is not None
        overall = [row[OVERALL] for row in block.rows.values()]
        if block.statistic == "count":
            return self._count_format
        if block.statistic == "total":
            return digits.total_format(self._printed(block), is_count=False)
        if block.is_share:
            return digits.percent_format(overall, self._printed(block))
        if block.statistic in _LOCATIONS:
            block = next(b for b in self.content.blocks[block.item] if b.statistic in _LOCATIONS)
        return digits.amount_format(next(iter(block.rows.values()))[OVERALL], block.cells())

    def _estimates(self, block: Block, category: Any, shown: Format) -> list[Entry]:
        return [self._entry(block.rows[category][group], shown) for group in self.content.groups]

    def _entry(self, cell: Cell, shown: Format) -> Entry:
        mark = "" if cell.reason is None else self._mark(cell.reason)
        if not self._is_printed(cell):
            return Entry(mark=mark)
        uncertainty = (cell.low, cell.high) if self.shows_limits else (cell.standard_error,)
        if cell.reason is Reason.NO_CASES or np.isnan(uncertainty).any():
            return Entry(cell.estimate, (), shown, mark)
        return Entry(cell.estimate, uncertainty, shown, mark)

    def _is_printed(self, cell: Cell) -> bool:
        if cell.reason in (None, Reason.NO_CASES):
            return True
        return not (self.suppresses or cell.reason is Reason.NO_ROWS or np.isnan(cell.estimate))

    def _printed(self, block: Block) -> list[Cell]:
        return [cell for cell in block.cells() if self._is_printed(cell)]

    def _mark(self, reason: Reason) -> str:
        repeats, position = divmod(len(self._marks), len(_MARKS))
        return self._marks.setdefault(reason, _MARKS[position] * (repeats + 1))

    def _footnote(self, reason: Reason) -> str:
        if reason in (Reason.NO_CASES, Reason.NO_ROWS):
            return f"{reason.value.capitalize()}."
        return f"{'Suppressed' if self.suppresses else 'Unreliable'}: {reason.value}."


def _in_unit(label: str, shown: Format) -> str:
    return f"{label} in {shown.unit_name}" if shown.unit_name else label
