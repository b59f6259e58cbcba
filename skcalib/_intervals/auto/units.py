"""The sampling units behind each result: how they are grouped, their leverage and their sizes.

A unit's *leverage* h is the pull of its own value on its fitted value. Its squared residual is too
small by the factor 1 − h. The variance's n/(n − 1) already makes up for a leverage of 1/n in a
stratum of n units, so only the *excess* over that matters:

    excess = (h − 1/n) × n/(n − 1).

Arrays have one value a row unless they say otherwise.
"""

from functools import cached_property
from itertools import compress

import numpy as np

from skcalib._design.variance import DomainLayout, Stage
from skcalib._support.grouping import sums
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._variance.analysis import Analysis
from skcalib._weighting.leverage import leverages

# A unit that decides its own fitted value has a residual of zero, which no factor mends.
_MOST_LEVERAGE = 0.75
# Where one unit dominates, the others still keep the variance estimate away from zero, so that
# the tails are lighter than those of t on 1 degree of freedom.
_LEAST_DF = 2.0
# A leverage below this, or this close to 1, is rounding.
_ROUNDING = 1e-8


class Units:
    """The units of an analysis, by *group*: the rows that have a mean of their own.

    The groups are the domains. A contrast's groups are the domains that it compares, if no unit
    lies in two of them (`is_split`); they then count as strata do.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.chain, self.design = analysis, analysis.chain, analysis.chain.design
        self.first = self.design.stages[0]
        self._layouts: dict[Stage, DomainLayout] = {}
        compared, whole = analysis.statistic.compared, analysis.scores.layout(self.first)
        self._finest, self.is_split, self.groups = whole, False, analysis.domains
        if compared is not None:
            self._finest = DomainLayout(self.first, compared.groups, compared.size)
            counts = [layout.by_level(layout.present).sum() for layout in (self._finest, whole)]
            if counts[0] == counts[1]:
                self.is_split, self.groups = True, compared

    def layout(self, stage: Stage) -> DomainLayout:
        """Lay a stage out by group."""
        if not self.is_split:
            return self.analysis.scores.layout(stage)
        if stage not in self._layouts:
            self._layouts[stage] = DomainLayout(stage, self.groups.groups, self.groups.size)
        return self._layouts[stage]

    def by_result(self, group_values: Floats) -> Floats:
        """Add one value a group up to one a domain."""
        return group_values.sum(keepdims=True) if self.is_split else group_values

    def measured(self, layout: DomainLayout) -> Floats:
        """Count the units of each cell's stratum, less those lost to nonresponse or a phase."""
        stage, rows = layout.stage, self.chain.measured
        if rows is None or (rows is self.design.measured and self.design.second_phase is None):
            return stage.sizes[layout.stratum]
        is_seen = rows if stage.unit is None else sums(stage.unit, rows, len(stage.stratum)) > 0
        return np.maximum(sums(stage.stratum, is_seen, len(stage.sizes)), 1)[layout.stratum]

    @cached_property
    def counted_terms(self) -> list[bool]:
        """Mark the variance's sums of squares, except those that only correct another.

        Two phases have such corrections, and some of them are subtracted.
        """
        is_single = self.design.second_phase is None
        return [
            is_single or (position == 0 and bool(stage.multiplier.min() >= 0))
            for component in self.chain.components
            for position, stage in enumerate(component.stages)
        ]

    @cached_property
    def leading_stages(self) -> list[Stage]:
        """The variance's first sum of squares, and any other over the same units and strata.

        There are several when a second phase is drawn within the first one's strata.
        """
        stages = [stage for component in self.chain.components for stage in component.stages]
        first, *others = compress(stages, self.counted_terms)
        same_units = (stage for stage in others if stage.unit is first.unit)
        return [first, *(s for s in same_units if np.array_equal(s.stratum, first.stratum))]

    def excess_leverage(self, table: Floats) -> Floats | float:
        """Return the excess leverage of each row's unit on Σ `table` × results; 0 if none has any.

        It is the greater of its leverage in the statistic and in the weighting steps.
        """
        leverage = self.analysis.estimate.leverages(table, self.first.unit, self.design.weights)
        excess = self._step_excess
        if leverage is not None:
            layout = self._finest
            sizes = self.measured(layout)
            # A domain that fills only part of a stratum is not centred there.
            sizes = np.where(layout.present == sizes, sizes, np.inf)
            excess = np.maximum(excess, _excess(leverage, layout.row_cell, sizes))
        return excess.clip(0, _MOST_LEVERAGE) if excess.max() > _ROUNDING else 0.0

    def weights_df(self, table: Floats, excess: Floats | float) -> Floats:
        """Return the degrees of freedom that the units' sizes imply, for each group.

        Suppose that each unit's score were normal, with a variance x in proportion to its share
        of the result's information times its sum of weights. The variance estimate is then a
        quadratic form A with (tr A)²/tr A² degrees of freedom, as in Bell and McCaffrey (2002).
        Fitting takes the units' mean excess leverage away from those.
        """
        layout = self.layout(self.leading_stages[0])
        x = self.analysis.estimate.information_shares(table) * self._unit_weights
        fpc = np.sum([self.layout(stage).correction for stage in self.leading_stages], axis=0)
        spent = layout.by_level(fpc * layout.by_cell(layout.totals(x * excess)))
        x = layout.totals(x)
        totals, squares = layout.by_cell(x), layout.by_cell(x * x)
        n = np.maximum(layout.stage.sizes[layout.stratum], 2)
        centred_squares = (n * (n - 2) * squares + totals**2) / (n - 1) ** 2
        trace = layout.by_level(fpc * totals)
        df = trace * (trace - spent) / layout.by_level(fpc**2 * centred_squares)
        return np.maximum(df, _LEAST_DF)

    @cached_property
    def self_fitted(self) -> Mask | None:
        """The rows that decide their own fitted value, as one alone in a post-stratum does."""
        leverage = self._step_leverage
        if leverage is None or self.first.unit is not None or leverage.max() < 1 - _ROUNDING:
            return None
        return leverage >= 1 - _ROUNDING

    @cached_property
    def _unit_weights(self) -> Floats:
        """The sum of weights of each row's first-stage unit, over all domains."""
        weights, unit = np.abs(self.chain.weights), self.first.unit
        return weights if unit is None else sums(unit, weights, 0)[unit]

    @cached_property
    def _step_leverage(self) -> Floats | None:
        """Each first-stage unit's leverage in the weighting steps' regressions."""
        return leverages(self.chain, self.first.unit, len(self.first.stratum))

    @cached_property
    def _step_excess(self) -> Floats:
        leverage, stage = self._step_leverage, self.first
        if leverage is None:
            return np.zeros(1)
        takes_part = leverage > 0  # A unit that did not respond has no leverage to compare with.
        excess = takes_part * _excess(np.where(takes_part, leverage, 1), stage.stratum, stage.sizes)
        return excess if stage.unit is None else excess[stage.unit]


def _excess(leverage: Floats, stratum: Codes, sizes: Floats) -> Floats:
    """Take away the leverage that all units of a stratum share, up to 1/n."""
    shared = 1 / sizes
    np.minimum.at(shared, stratum, leverage)
    stretch = 1 + 1 / np.maximum(sizes - 1, 1)
    return np.asarray((leverage - shared.take(stratum)) * stretch.take(stratum))
