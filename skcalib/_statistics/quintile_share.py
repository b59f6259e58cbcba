"""The quintile share ratio S80/S20: the top fifth's total of y over the bottom fifth's.

With Q a domain's quantile and F the share of its weight at or below Q, the total of y up to Q
is Σ w u, where

    u = (y − Q) [y ≤ Q] + F Q

is also a row's influence on that total, the move of Q included. The
ratio is R = Σ w (y − u₈₀) / Σ w u₂₀, and a row's score is (y − u₈₀ − R u₂₀) / Σ w u₂₀.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._statistics.heaps import heap_sizes, warn_of_heap
from skcalib._statistics.labels import name_results
from skcalib._statistics.outcomes import Domains, read_outcomes
from skcalib._statistics.quantile import Distribution
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._weighting.chain import Chain
from skcalib.exceptions import UndefinedResultWarning

_LEVELS = (0.2, 0.8)
# A heap of this many standard errors makes the linearised one about a fifth too small.
_LARGE_HEAP = 0.4


class _Fifths(NamedTuple):
    """One column's influences on the top and the bottom fifth's totals, and those totals."""

    top: Floats
    bottom: Floats
    #: One value a domain; NaN where the fifth has no row, or a total that is not above zero.
    top_total: Floats
    bottom_total: Floats
    #: Each domain's quantile at 0.2, and each one's at 0.8.
    quintiles: list[Floats]

    @classmethod
    def of(cls, y: Floats, weights: Floats, domains: Domains) -> "_Fifths":
        """Find the quintiles at these weights."""
        distribution, sizes = Distribution(y, weights, domains), domains.total(weights)
        quintiles = [distribution.invert(np.full(domains.size, q)) for q in _LEVELS]

        def up_to(quantiles: Floats) -> tuple[Floats, Floats]:
            """Return the rows' u, and their flags y ≤ Q."""
            quantile = domains.per_row(np.nan_to_num(quantiles))
            is_below = (y <= quantile).astype(float)
            reached = np.nan_to_num(domains.weighted_total(weights, is_below) / sizes)
            return (y - quantile) * is_below + domains.per_row(reached) * quantile, is_below

        (bottom, in_bottom), (rest, in_rest) = map(up_to, quintiles)
        totals = np.array(
            [domains.weighted_total(weights, y * f) for f in (1 - in_rest, in_bottom)]
        )
        top_total, bottom_total = np.where(totals > 0, totals, np.nan)
        return cls(y - rest, bottom, top_total, bottom_total, quintiles)


@record
class QuintileShareRatio(Statistic):
    """Σ w y over the rows above the quantile at 0.8, over that up to the quantile at 0.2."""

    #: The full sample's weights, and each column's fifths there.
    weights: Floats
    fifths: list[_Fifths]
    #: Whether other weights move the totals along their derivatives; see `smoothed`.
    is_smoothed: bool = False

    name = "quintile_share_ratio"
    range = (0.0, np.inf)
    is_confined = True
    is_positive_ratio = True

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        outcomes = read_outcomes(sample, chain.measured, missing=options.missing)
        fifths = [_Fifths.of(y, chain.weights, outcomes.domains) for y in outcomes.columns]
        statistic = cls(outcomes, chain.weights, fifths)
        if not outcomes.is_provisional:
            statistic.warn_of_faults(chain)
        return statistic

    def warn_of_faults(self, chain: Chain) -> None:
        """Name the results that are undefined, and those with a heap at a quintile."""
        estimate = self.at(chain.weights)
        is_undefined = np.isnan(estimate.values) & ~np.isnan(estimate.bases)[:, None]
        if is_undefined.any():
            warn(
                f"The quintile share ratio of {name_results(self, is_undefined)} is NaN: the "
                "bottom fifth's total is not above zero, or no row lies above the top quintile.",
                UndefinedResultWarning,
            )
        is_heaped = np.zeros(is_undefined.shape, dtype=bool)
        for column, y in enumerate(self.outcomes.columns):
            for quantiles, q in zip(self.fifths[column].quintiles, _LEVELS, strict=True):
                sizes = heap_sizes(y, quantiles, q, self.domains, chain)
                is_heaped[:, column] |= sizes > _LARGE_HEAP
        if (is_heaped := is_heaped & ~is_undefined).any():
            warn_of_heap(f"at a quintile of {name_results(self, is_heaped)}")

    def at(self, weights: Floats) -> Estimate:
        fifths, total = self.fifths, self.domains.weighted_total
        if weights is not self.weights and not self.is_smoothed:
            fifths = [_Fifths.of(y, weights, self.domains) for y in self.outcomes.columns]
        values = np.column_stack([each.top_total / each.bottom_total for each in fifths])
        if self.is_smoothed:
            moved = [total(weights, each.top) / total(weights, each.bottom) for each in fifths]
            values = np.where(np.isnan(values), np.nan, np.column_stack(moved))
        return _AtQuintiles(self, weights, values, self.bases(weights), fifths)

    def smoothed(self) -> Statistic:
        return replace(self, is_smoothed=True)

    def scores(self, estimate: Estimate, column: int) -> Floats:
        assert isinstance(estimate, _AtQuintiles)
        fifths, ratio = estimate.fifths[column], estimate.per_row(estimate.values[:, column])
        return (fifths.top - ratio * fifths.bottom) * estimate.per_row(1 / fifths.bottom_total)


@record
class _AtQuintiles(Estimate):
    """An estimate, with each column's fifths at its weights."""

    fifths: list[_Fifths]
