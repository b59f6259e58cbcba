"""How far the studentised estimate is from normal: steps 1 to 4 of docs/methods/auto.md.

With u a unit's score over √(1 − its excess leverage), v a stratum's part of the variance V of Σ u,
and ν that part's degrees of freedom:

    inflation² = V / (the same without leverage)
    df         = the lesser of V² / Σ {v²/(ν + 2)} − 2 and what the units' sizes imply
    skewness   = Σ_strata (1 − f)(1 − 2f/3) Σ (u − ū)³ / V^1.5

A domain's shape comes from its own rows alone.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skcalib._intervals.auto.cells import CellMoments
from skcalib._intervals.auto.units import Units
from skcalib._support.typing import Floats, Mask
from skcalib._variance.analysis import Analysis

# One stratum of two units can show most of the variance by chance, so the scores alone never
# take the degrees of freedom below this. The units' sizes can.
_LEAST_SATTERTHWAITE = 3.0
# More skewness than this comes from one extreme unit, which has enlarged the variance already.
_MOST_SEEN = 0.5
# Strata of two units show skewness only when pooled, and then mixed with the differences between
# strata. It counts at this weight, and up to this much.
_POOLED_WEIGHT, _MOST_POOLED = 0.5, 0.2
# A lognormal law's skewness is at least this many times its coefficient of variation.
_LOGNORMAL = 3.0
# That floor counts for as much as this many rows do: the more rows, the less can stay unseen.
_FLOOR_ROWS = 100
# Past this skewness Edgeworth's expansion says nothing.
_MOST_ASSUMED = 0.8


class Shape(NamedTuple):
    """Arrays of domains × columns."""

    #: What allowing for leverage multiplies the standard error by.
    inflation: Floats
    #: NaN where the scores show no variance.
    df: Floats
    #: The γ of the one-term Edgeworth expansion, γ (2x² + 1)/6, as the sample shows it.
    skewness: Floats
    #: The skewness that the lower limit allows for (at most 0), and the upper (at least 0).
    left: Floats
    right: Floats


def measure_shape(analysis: Analysis, only_inflation: Mask) -> Shape:
    """Measure every result. For the columns marked `only_inflation`, the rest is NaN."""
    units, values = Units(analysis), analysis.estimate.values
    shape, sizes = Shape(*np.full((5, *values.shape), np.nan)), None
    shape.inflation[:] = 1
    for column in range(values.shape[1] if analysis.statistic.has_scores else 0):
        if sizes is None or not analysis.statistic.has_common_leverage:
            sizes = _Sizes(units, column)
        if only_inflation[column] and not np.ndim(sizes.excess):
            continue
        scores = _UnitScores(units, column, sizes.excess)
        shape.inflation[:, column] = scores.inflation()
        if only_inflation[column]:
            continue
        shape.df[:, column] = scores.degrees_of_freedom(sizes.df)
        within, pooled = scores.skewness(), scores.pooled_skewness()
        shape.skewness[:, column] = (within + pooled).clip(-1, 1)
        seen = (within + pooled).clip(-_MOST_SEEN, _MOST_SEEN)
        one_sided, two_sided = seen + scores.one_sign_floor(), scores.heavy_tail_floor()
        shape.left[:, column] = np.min([seen, one_sided, -two_sided], axis=0).clip(-_MOST_ASSUMED)
        shape.right[:, column] = np.max([seen, one_sided, two_sided], axis=0).clip(0, _MOST_ASSUMED)
    return shape


class _Sizes:
    """What the weights and the covariates say of one column's units, whatever `y` is."""

    def __init__(self, units: Units, column: int) -> None:
        self._units, self._table = units, np.zeros(units.analysis.estimate.values.shape)
        self._table[:, column] = 1
        self.excess = units.excess_leverage(self._table)

    @cached_property
    def df(self) -> Floats:
        return self._units.weights_df(self._table, self.excess)


class _UnitScores:
    """One column's cells at each stage. The public methods give one value a domain."""

    def __init__(self, units: Units, column: int, excess: Floats | float) -> None:
        self._units, self._column = units, column
        terms, factors = units.analysis.scores.domain_residuals(column), 1 / np.sqrt(1 - excess)
        self._first_scores = terms[0][1]
        # Each stage's cells as they are, and with the scores enlarged for leverage.
        self._plain: list[CellMoments] = []
        self._stages: list[CellMoments] = []
        for (by_domain, scores), is_counted in zip(terms, units.counted_terms, strict=True):
            if is_counted:
                layout = units.layout(by_domain.stage)
                cells = CellMoments(layout, layout.totals(scores), units.measured(layout))
                self._plain.append(cells)
                if np.ndim(excess):
                    cells = CellMoments(layout, layout.totals(scores * factors), cells.sizes)
                self._stages.append(cells)
        self._variance = self._by_result([cells.variances for cells in self._stages])
        self._plain_variances = self._by_group([cells.variances for cells in self._plain])

    def inflation(self) -> Floats:
        """Step 1: the effect of leverage on the standard error."""
        plain = self._units.by_result(self._plain_variances)
        ratio = (self._variance + self._unseen_variance()) / plain
        return np.where((plain > 0) & (self._variance > 0), np.sqrt(ratio), 1).clip(1)

    def degrees_of_freedom(self, weights_df: Floats) -> Floats:
        """Step 2: Satterthwaite's, unless the units' sizes imply fewer in the groups."""
        units, variances = self._units, self._plain_variances
        is_centred = np.append(self._is_centred(), True)
        squares, counts = np.zeros((2, len(variances)))
        for cells, parts in self._independent_parts():
            # A total also varies with its domain's size, which the whole stratum shows.
            layout = cells.layout
            n_units = np.where(is_centred[layout.level], layout.present, cells.sizes)
            # E v² is (E v)² (ν + 2)/ν, so ν + 2 in place of ν removes the bias of a small ν.
            squares += layout.by_level(parts**2 / (np.maximum(n_units - 1, 1) + 2))
            counts += layout.by_level(n_units * (layout.multiplier > 0))
        variance = units.by_result(variances)
        satterthwaite = np.maximum(variance**2 / units.by_result(squares) - 2, _LEAST_SATTERTHWAITE)
        # However they lie over the strata, m units give a mean no more than m − 1.
        most = counts - 1
        squared = np.where(variances > 0, variances**2 / np.fmin(weights_df, most.clip(1)), 0)
        return np.minimum(satterthwaite, variance**2 / units.by_result(squared))

    def skewness(self) -> Floats:
        """Step 3: the skewness that strata of three or more units show."""
        return self._standardise(
            [cells.unbiasing * cells.powers_about(cells.centres, 3) for cells in self._stages]
        )

    def pooled_skewness(self) -> Floats:
        """Step 3: the skewness that first-stage strata of two units show when taken together."""
        cells = self._stages[0]
        layout = cells.layout
        is_pair = (cells.sizes <= 2) & (layout.multiplier > 0)
        if not is_pair.any():
            return np.zeros(1)

        def pool(values: Floats) -> Floats:
            return layout.by_level(np.where(is_pair, values, 0))

        means = pool(cells.means * layout.present) / pool(cells.sizes)
        centres = np.append(means, 0)[layout.level]
        cubes = pool(self._skewness_fpc(cells) * cells.powers_about(centres, 3))
        squares = pool(layout.correction * cells.powers_about(centres, 2))
        # The pooled units' skewness applies to the variance that lies within their strata.
        cubes = self._units.by_result(
            np.nan_to_num(cubes * (pool(cells.variances) / squares) ** 1.5)
        )
        skewness = np.nan_to_num(cubes / self._variance**1.5)
        return (_POOLED_WEIGHT * skewness).clip(-_MOST_POOLED, _MOST_POOLED)

    def one_sign_floor(self) -> Floats:
        """Step 4: the further skewness that a variable that keeps its sign must have.

        If its coefficient of variation is large it must be skewed, and a small sample that
        missed the tail hides that.
        """
        analysis, shortfalls = self._units.analysis, []
        amounts = analysis.statistic.amounts(analysis.estimate, self._column)
        if amounts is None:
            return np.zeros(1)
        amounts = np.abs(analysis.chain.weights) * amounts
        n_rows = self._units.groups.counts(len(amounts))
        for cells in self._stages:
            layout = cells.layout
            by_unit = layout.totals(amounts)
            net, gross = layout.by_cell(by_unit), layout.by_cell(np.abs(by_unit))
            total = layout.by_level(net)
            sign = np.where(
                np.abs(total) >= (1 - 1e-12) * layout.by_level(gross), np.sign(total), 0
            )
            floor = cells.cubes_at(_LOGNORMAL * cells.standard_deviation * layout.present / gross)
            shortfall = np.maximum(floor - np.sign(net) * cells.unbiasing * cells.cubes, 0)
            weight = sign * _FLOOR_ROWS / (_FLOOR_ROWS + n_rows)
            shortfalls.append(np.append(weight, 0)[layout.level] * shortfall)
        return self._standardise(shortfalls)

    def heavy_tail_floor(self) -> Floats:
        """Step 4: the skewness, to either side, that scores with heavy tails may hide.

        Normal scores times sizes have mean square / (mean absolute value)² = (1 + CV²) π/2, where
        CV is the sizes' coefficient of variation. The floor is that CV.
        """
        floors = []
        for cells in self._stages:
            layout = cells.layout
            ratio = layout.present * cells.squares / layout.by_cell(np.abs(cells.deviations)) ** 2
            floors.append(cells.cubes_at(np.sqrt(np.fmax(2 / np.pi * ratio - 1, 0))))
        return self._standardise(floors)

    def _independent_parts(self) -> list[tuple[CellMoments, Floats]]:
        """Return each stage's cells and variances, with those on the same units added together."""
        repeats = [
            cells for cells in self._plain if cells.layout.stage in self._units.leading_stages
        ]
        first = repeats[0], np.sum([cells.variances for cells in repeats], axis=0)
        return [first, *((cells, cells.variances) for cells in self._plain if cells not in repeats)]

    def _unseen_variance(self) -> Floats | float:
        """Give a row that the weighting fits exactly the mean squared residual of the others."""
        units, layout = self._units, self._stages[0].layout
        if units.self_fitted is None:
            return 0.0
        weights, total = np.abs(units.chain.weights), units.groups.total
        others = ~units.self_fitted & (weights != 0)
        mean_square = total(np.where(others, self._first_scores**2 / weights, 0))
        mean_square /= total(others * weights)
        lone = total(units.self_fitted * weights**2 * layout.multiplier[layout.row_cell])
        return units.by_result(np.nan_to_num(lone * mean_square))

    def _is_centred(self) -> Mask:
        """Mark the groups whose scores cancel, as a mean's do and a post-stratum's total's."""
        cells = self._plain[0]
        layout, totals = cells.layout, cells.totals
        if self._units.analysis.statistic.is_centred:
            return np.ones(layout.n_groups, dtype=bool)
        squares = layout.by_level(layout.by_cell(totals * totals))
        return layout.by_level(cells.means * layout.present) ** 2 <= squares / 4

    def _by_group(self, cell_values: Sequence[Floats]) -> Floats:
        pairs = zip(self._stages, cell_values, strict=True)
        return np.asarray(sum(cells.layout.by_level(values) for cells, values in pairs))

    def _by_result(self, cell_values: Sequence[Floats]) -> Floats:
        return self._units.by_result(self._by_group(cell_values))

    def _skewness_fpc(self, cells: CellMoments) -> Floats:
        """Return (1 − f)(1 − 2f/3) for each cell.

        It joins the third cumulant's (1 − f)(1 − 2f) to the (1 − f)² of the estimate's covariance
        with its variance, as they enter at two standard errors.
        """
        layout = cells.layout
        fractions = self._units.design.fractions[layout.stage.top[layout.stratum]]
        return layout.correction * (1 - 2 / 3 * fractions)

    def _standardise(self, cubes: Sequence[Floats]) -> Floats:
        """Turn each stage's sums of cubes into the estimate's skewness."""
        pairs = zip(self._stages, cubes, strict=True)
        total = self._by_result([self._skewness_fpc(cells) * values for cells, values in pairs])
        return np.where(self._variance > 0, total / self._variance**1.5, 0.0)
