"""Run the fits of a publication table, and gather their results into its `Content`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import compress
from typing import Any

import numpy as np

from skcalib._estimators.base import SurveyEstimator
from skcalib._inputs.table import is_name
from skcalib._statistics.standardized import Standardized
from skcalib._support.messages import silenced
from skcalib._support.progress import progress
from skcalib._support.records import record
from skcalib._tables.estimates import Estimates
from skcalib._tables.fitting import About, Fitter, Measure
from skcalib._tables.items import Breakdown, Item, ItemType, columns_of
from skcalib._tables.publication.choices import Choice
from skcalib._tables.publication.comparisons import compare, tested
from skcalib._tables.publication.content import Block, Cell, Content
from skcalib._tables.publication.counts import RowCounts, count_rows
from skcalib._tables.reliability import Reason
from skcalib.exceptions import UndefinedResultWarning


@record
class Estimation:
    """What is to be estimated, and how."""

    fitter: Fitter
    choices: Mapping[Item, Sequence[Choice]]
    standard: Standardized | None
    alpha: float
    has_tests: bool

    def run(self, breakdowns: Sequence[Breakdown]) -> Content:
        """Fit every statistic of every item by every breakdown, the first of which is None."""
        fitter, items = self.fitter, list(self.choices)
        fits = self._first_fits()
        weightings = [fitted._state().weighting for fitted in fits]
        domain = fitter.keywords[0].get("domain")
        with silenced():  # The items' fits warn about the labels.
            counts = {
                by: count_rows(fitter.files, weightings, domain, by, items) for by in breakdowns
            }
        blocks = {item: [Block(item, c.name) for c in self.choices[item]] for item in items}
        found = (pair for by, rows in counts.items() for pair in self._estimate(by, rows))
        n_blocks = len(counts) * sum(map(len, self.choices.values()))
        for choice, estimates in progress(found, n_blocks, "block"):
            assert estimates.item is not None
            block = blocks[estimates.item][self.choices[estimates.item].index(choice)]
            self._fill(block, estimates, counts[estimates.breakdown])
            if self.has_tests and estimates.breakdown is not None:
                self._compare(block, choice, estimates, counts[estimates.breakdown])
        population = None
        # Steps that depend on y have no weights to count the population with.
        if weightings[0].chain.has_scale and not fitter.steps:
            population = Block(None, "population_size")
            for breakdown, rows in counts.items():
                with silenced():
                    self._fill(population, fitter.population_sizes(breakdown, self.alpha), rows)
        crude = [by for by in breakdowns if self.standard and not self._is_standardized(by)]
        return Content(counts, population, blocks, crude, fits[0])

    def _first_fits(self) -> list[SurveyEstimator]:
        """Return for each file a fit that knows its design and its final weights."""
        if not self.fitter.steps and "design" in self.fitter.keywords[0]:
            designs = [keywords["design"] for keywords in self.fitter.keywords]
            if all(isinstance(design, SurveyEstimator) for design in designs):
                return designs
        item = min(self.choices, key=lambda item: item.is_empty)
        with silenced(), About(item, None):
            return self.fitter.fit([item.name], self.choices[item][0].measure.for_item(item), None)

    def _is_standardized(self, breakdown: Breakdown) -> bool:
        """Say whether there is a standard, and the breakdown's levels span its classes."""
        if self.standard is None:
            return False
        over: Any = self.standard.over
        if not (is_name(over) or (isinstance(over, list | tuple) and all(map(is_name, over)))):
            return True
        return not set([over] if is_name(over) else over) <= set(columns_of(breakdown))

    def _estimate(
        self, breakdown: Breakdown, rows: RowCounts
    ) -> Iterator[tuple[Choice, Estimates]]:
        for choice in dict.fromkeys(c for listed in self.choices.values() for c in listed):
            items = [item for item, listed in self.choices.items() if choice in listed]
            measure = Measure(self.standard) if self._is_standardized(breakdown) else choice.measure
            found = self.fitter.estimate(items, measure, breakdown, self.alpha)
            for _ in items:
                # A level outside the domain is not shown, so it needs no warning.
                with silenced(UndefinedResultWarning) if rows.has_empty_levels else nullcontext():
                    estimates = next(found)
                yield choice, estimates

    def _fill(self, block: Block, estimates: Estimates, rows: RowCounts) -> None:
        """Add one breakdown's cells to a block. The overall ones come first, and set its rows."""
        if estimates.breakdown is None:
            _set_rows(block, estimates)
        for position, level in enumerate(estimates.levels):
            if level not in rows.sizes:
                continue
            cells = dict(zip(estimates.categories, _cells(estimates, position), strict=True))
            if block.unchosen:
                cells |= dict.fromkeys(block.unchosen, _unchosen(list(cells.values()), self.alpha))
            for category, row in block.rows.items():
                row[estimates.breakdown, level] = cells[category]

    def _compare(self, block: Block, choice: Choice, estimates: Estimates, rows: RowCounts) -> None:
        assert block.item is not None
        if choice in tested(self.choices[block.item]):
            is_shown = np.array([level in rows.sizes for level in estimates.levels])
            is_standardized = self._is_standardized(estimates.breakdown)
            block.comparisons[estimates.breakdown] = compare(
                self.fitter, estimates, choice, is_shown, is_standardized=is_standardized
            )


def _set_rows(block: Block, overall: Estimates) -> None:
    """Give a block its rows: for categories, those that are declared or occur in the domain."""
    item, shown = overall.item, list(overall.categories)
    if item is not None and item.type is ItemType.CATEGORY and not item.is_empty:
        occurs = (overall.columns["estimate"][0] != 0) | (overall.columns["n"][0] == 0)
        chosen = list(compress(overall.categories, occurs))
        shown = [*item.declared, *chosen]
        block.unchosen = set(item.declared) - set(chosen)
    block.rows = {category: {} for category in shown}
    block.is_share = overall.results.statistic.is_share


def _cells(estimates: Estimates, level: int) -> list[Cell]:
    """Return one level's cell for each category."""
    columns = {**estimates.columns, "n_cases": estimates.n_cases, "reason": estimates.reasons}
    return list(map(Cell, *(columns[name][level] for name in Cell._fields)))


def _unchosen(others: Sequence[Cell], alpha: float) -> Cell:
    """Return the cell of a category that nobody chose, beside the `others` of its group.

    Its upper limit is Clopper and Pearson's for no case in n, as a part of what the others add to.
    """
    first, whole = others[0], sum(cell.estimate for cell in others)
    if first.n == 0 or np.isnan(whole):
        return first._replace(n_cases=0)
    high = whole * (1 - (alpha / 2) ** (1 / first.n))
    return Cell(0.0, 0.0, 0.0, high, first.df, first.n, 0, Reason.NO_CASES)
