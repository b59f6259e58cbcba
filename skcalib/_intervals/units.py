"""What the shapes of all columns share: the units, their leverage and their sizes."""

from functools import cached_property

import numpy as np

from skcalib._design.variance import DomainLayout, Stage
from skcalib._intervals.cells import Cells
from skcalib._support.grouping import cross, sums
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._variance.analysis import Analysis
from skcalib._weighting.leverage import classes, leverages

# A unit that decides its own fitted value has a residual of zero, which no factor mends.
_MOST_LEVERAGE = 0.9
# Between the ½ that makes a regression's variance unbiased and the jackknife's 1: its covariates
# also raise the floor for unequal sizes.
_MODEL_POWER = 0.75


class Units:
    """The units, by the groups of rows that have a mean of their own.

    Those are the domains; for a contrast, the domains that it compares, if no unit spans two.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.chain, self.design = analysis, analysis.chain, analysis.chain.design
        self.first = self.design.stages[0]
        self._layouts: dict[Stage, DomainLayout] = {}
        self._factors: Floats | float | None = None
        compared = analysis.statistic.compared
        self.own = self._finest = analysis.scores.layout(self.first)
        self.is_split = False
        if compared is not None:
            self._finest = DomainLayout(self.first, compared.groups, compared.size)
            n_entries = [own.by_level(own.present).sum() for own in (self._finest, self.own)]
            self.is_split = bool(n_entries[0] == n_entries[1])
        self.groups = compared if compared is not None and self.is_split else analysis.domains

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
        """Leave out the sums of squares that only correct another, as two phases have."""
        is_single = self.design.second_phase is None
        return [is_single or not k for c in self.chain.components for k in range(len(c.stages))]

    def leverage_factors(self, column: int) -> Floats | float:
        """Step 1: what each row's score is multiplied by; 1 where no unit stands out."""
        estimate = self.analysis.estimate
        if self._factors is None or not estimate.statistic.has_common_leverage:
            table = np.zeros(estimate.values.shape)
            table[:, column] = 1
            own = estimate.leverages(table, self.first.unit, self.design.weights)
            power = _MODEL_POWER if estimate.statistic.lost_df else 1
            factors = np.maximum(self._own_factors(own) ** power, self._step_factors)
            self._factors = factors if factors.max() > 1 + 1e-12 else 1.0
        return self._factors

    def _own_factors(self, leverage: Floats | None) -> Floats:
        """Allow for a unit's pull on the statistic: its share of a mean, or a model's leverage."""
        if leverage is None:
            return np.ones(1)
        layout, cell = self._finest, self._finest.row_cell
        least, sizes = _least(leverage, cell, len(layout.stratum)), self.measured(layout)
        is_whole = layout.present == sizes
        # Where a domain fills its stratum, centring there accounts for the least leverage.
        even = np.where(is_whole, np.minimum(least, 1 / sizes), least)
        stretch = np.where(is_whole, sizes / np.maximum(sizes - 1, 1), 1 / (1 - even.clip(0, 0.9)))
        factors = _factor((leverage - even.take(cell)) * stretch.take(cell))
        if is_whole.all():
            return factors
        # Elsewhere the root of that leverage's factor makes a mean's variance unbiased.
        return np.where(is_whole.take(cell), factors, np.sqrt(factors * _factor(leverage)))

    @cached_property
    def step_leverage(self) -> Floats | None:
        """Each first-stage unit's leverage in the weighting steps' regressions."""
        return leverages(self.chain, self.first.unit, len(self.first.stratum))

    @cached_property
    def self_fitted(self) -> Mask | None:
        """The rows that decide their own fitted value, as one alone in a post-stratum does."""
        leverage = self.step_leverage
        if leverage is None or self.first.unit is not None or leverage.max() < 1 - 1e-8:
            return None
        return leverage >= 1 - 1e-8

    @cached_property
    def _step_factors(self) -> Floats:
        leverage, stage = self.step_leverage, self.first
        if leverage is None:
            return np.ones(1)
        least = _least(np.where(leverage > 0, leverage, 1), stage.stratum, len(stage.sizes))
        excess = leverage - np.minimum(least, 1 / stage.sizes)[stage.stratum]
        factors = _factor(excess * (stage.sizes / np.maximum(stage.sizes - 1, 1))[stage.stratum])
        return factors if stage.unit is None else factors[stage.unit]

    @cached_property
    def spent_df(self) -> Floats:
        """The degrees of freedom that a model's and the steps' further coefficients take."""
        layout, leverage = self.layout(self.first), self.step_leverage
        spent = np.full(self.analysis.domains.size, float(self.analysis.statistic.lost_df))
        if leverage is None or self.first.unit is not None:
            return spent
        least = _least(leverage, layout.cell, len(layout.stratum))
        beyond = layout.by_cell(leverage) - layout.present * least
        spent += self.by_result(layout.by_level(beyond * (layout.multiplier > 0)))
        return spent

    @cached_property
    def class_cells(self) -> tuple[Codes, Codes] | None:
        """Each row's post-stratum or weighting class within its group, and each one's group."""
        codes = classes(self.chain) if self.first.unit is None else None
        if codes is None:
            return None
        groups = self.groups.codes(len(codes))
        cell, _, level = cross(codes, int(codes.max()) + 1, groups, self.groups.size + 1)
        return cell, level

    @cached_property
    def size_variation(self) -> Floats:
        """The coefficient of variation of the units' shares of a mean's or ratio's denominator."""
        layout, estimate = self.layout(self.first), self.analysis.estimate
        if not (estimate.statistic.is_linear and estimate.statistic.is_centred):
            return np.zeros(1)
        shares = np.abs(layout.totals(estimate.weights * estimate.shares()))
        sizes = Cells(layout, shares, self.measured(layout))
        return np.where(sizes.means > 0, sizes.spread / sizes.means, 0.0)


def _least(values: Floats, codes: Codes, n_groups: int) -> Floats:
    least = np.full(n_groups, np.inf)
    np.minimum.at(least, codes, values)
    return least


def _factor(leverage: Floats) -> Floats:
    return np.asarray(1 / (1 - leverage.clip(0, _MOST_LEVERAGE)))
