"""`AutoInterval`'s limits for shares, counts and quantiles, which follow the binomial law."""

from dataclasses import replace
from typing import Any

import numpy as np

from skcalib._design.variance import DomainLayout
from skcalib._intervals.inference import Inference
from skcalib._intervals.shares import adjusted_size, beta_limits, warn_if_outside
from skcalib._statistics.linear import Total
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail
from skcalib._variance.analysis import Analysis

# The correlation within clusters to assume while no cluster holds a case.
_CORRELATION = 0.25
# A count is a share of its domain's size plus so many of that size's standard errors: of the
# size itself if it is fixed, and a gamma variable if it is quite unknown.
_ROOM = 10


@record
class Binomial(Inference):
    """Korn and Graubard's limits, moved out to where the other rows could be hiding cases.

    `whole` is the domain's size and `base` what the estimate is a share of. For the cases, and
    then the other rows, `pools` holds what they stand for and `sizes` their effective number.
    """

    n: Floats
    whole: Floats
    base: Floats
    pools: Floats
    sizes: Floats

    @classmethod
    def of(
        cls, analysis: Analysis, units: Analysis, student: Inference, chosen: Mask, strata: Any
    ) -> "Binomial":
        """Serve the `chosen` results.

        `units` is the linearised analysis, and `strata` names the columns that make the strata.
        """
        estimate, statistic = analysis.estimate, analysis.statistic
        # A domain's count of rows is a share of all rows, and any other count of its domain's.
        is_size = statistic.domains.groups is not None and statistic.counts_rows
        whole = base = np.ones((len(estimate.values), 1))
        n, df = analysis.n.astype(float), student.df
        if not statistic.is_centred:
            ones = replace(statistic.outcomes, columns=[np.ones(len(estimate.weights))], names=[""])
            if is_size:
                ones = replace(ones, domains=Domains(None, 1), levels=None)
            assert isinstance(statistic, Total)
            count = replace(
                analysis, estimate=replace(statistic, outcomes=ones).at(estimate.weights)
            )
            whole = count.estimate.values
            base = whole + _ROOM * np.nan_to_num(count.standard_error())
            if is_size:
                n, df = count.n + 0 * n, np.maximum(count.df, 1) + 0 * df
        share = np.where(chosen, student.estimate / whole, 0.5)
        warn_if_outside(statistic, share)
        is_edge = np.minimum(np.abs(share), np.abs(1 - share)) <= 1e-12
        values = np.where(is_edge, share.round() * whole, student.estimate)
        (pools, sizes), hiding = np.zeros((2, 2, *share.shape)), _Hiding(units)
        for column in np.flatnonzero(chosen.any(axis=0)).tolist():
            pools[..., column], sizes[..., column] = hiding.pools(
                statistic.outcomes.columns[column]
            )
        if is_size:
            pools[1, :, 0], sizes[1, :, 0] = hiding.outside()
        else:
            pools *= whole / estimate.bases[:, None]
        is_exact = student.standard_error == 0
        if is_exact.any():
            pools *= ~(is_exact & _is_known(analysis, strata))
        error = np.where(
            is_edge & (analysis.n > 0) & (statistic.is_centred | (share < 0.5)),
            0.0,
            student.standard_error,
        )
        return cls(values, error, df, n, whole, base, pools, sizes)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        cases = self.estimate.clip(0, self.whole)
        share = cases / self.base
        size = share * (1 - share) * (self.base / self.standard_error) ** 2
        adjusted = adjusted_size(size, np.maximum(self.n, 2), self.df, tail)
        low, high = beta_limits(share, adjusted, tail)
        is_known = ~((size > 0) & np.isfinite(size))
        low, high = (np.where(is_known, cases, self.base * limit) for limit in (low, high))
        # If m rows in effect show no case, a share 1 − tail^(1/m) of what they stand for may be.
        lost, hidden = np.where(self.pools > 0, self.pools * (1 - tail ** (1 / self.sizes)), 0)
        blank = 0 * self.standard_error
        return np.minimum(low, cases - lost) + blank, np.maximum(high, cases + hidden) + blank

    def unseen(self, tail: Tail) -> Floats:
        """Return what could hide among all of a domain's rows, if none of them shows it."""
        size = np.nansum(self.sizes, axis=0)
        return np.asarray(np.nan_to_num(self.pools.sum(axis=0) * (1 - tail ** (1 / size))))


def _is_known(analysis: Analysis, strata: Any) -> Mask:
    """Mark the columns in which nothing can hide: strata, targets or `by` decide them."""
    outcomes, weighters = analysis.statistic.outcomes, analysis.chain.weighters
    known = {*strata, *(name for step in weighters for name in step.target_columns)}
    by = outcomes.level_names
    if not known.issuperset(by):
        known = set()
    if analysis.statistic.counts_rows:
        return np.array([bool(by and known) or outcomes.domains.groups is None])
    return np.array([name in known or name in by for name in outcomes.origins])


class _Hiding:
    """The rows that stand for others, among which cases could hide."""

    def __init__(self, analysis: Analysis) -> None:
        self.total, self.layout = analysis.domains.total, analysis.units
        chain = analysis.chain
        # A row that was sure to be measured stands for no other, unless some did not respond.
        stands_in = chain.design.row_fractions < 1
        if chain.measured is not chain.design.measured:
            stands_in |= np.abs(chain.weights) > chain.design.weights
        self.weights = np.abs(chain.weights) * stands_in
        self.squares = self.weights * self.weights

    def pools(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the weight of the cases and of the other rows, and Kish's size of each."""
        layout, pools, sizes = self.layout, [], []
        sides = (y == 1), (y != 1)
        totals = [layout.totals(self.weights * rows) for rows in sides]
        for rows, own, opposite in zip(sides, totals, totals[::-1], strict=True):
            squares = self.total(self.squares * rows)
            if layout.entry is not None:
                # Each cluster that holds a row of the other kind is evidence against clumping.
                correlation = _CORRELATION / (1 + _by_domain(layout, opposite > 0))
                squares += correlation * (_by_domain(layout, own * own) - squares)
            pools.append(_by_domain(layout, own))
            sizes.append(pools[-1] ** 2 / squares)
        return np.array(pools), np.array(sizes)

    def outside(self) -> tuple[Floats, Floats]:
        """Return the weight of the rows outside each domain, and Kish's size of them."""
        pools = np.maximum(self.weights.sum() - self.total(self.weights), 0)
        squares = self.squares.sum() - self.total(self.squares)
        return pools * (squares > 1e-12 * self.squares.sum()), pools**2 / squares


def _by_domain(layout: DomainLayout, values: Floats | Mask) -> Floats:
    return layout.by_level(layout.by_cell(np.asarray(values, dtype=float)))


@record
class Levels(Inference):
    """Korn and Graubard's limits for the share below a quantile, centred on its level."""

    n: Floats
    #: The sample's effective size, and the units whose being all on one side must be unlikely.
    size: Floats
    n_units: Floats

    @classmethod
    def of(cls, analysis: Analysis, units: Analysis, student: Inference) -> "Levels":
        """Take the effective size from the share reached, which ties can put far above q."""
        reached, error = student.estimate, student.standard_error
        levels = analysis.statistic.anchors(reached) + 0 * reached
        size = reached * (1 - reached) / error**2
        # At a stratum's edge or at the top value the share shows no variance: Kish's size serves.
        hiding = _Hiding(units)
        kish = (analysis.domains.total(hiding.weights) ** 2 / hiding.total(hiding.squares))[:, None]
        is_blind = (error == 0) | (reached > 1 - 1e-12)
        size = np.where(is_blind, np.where(analysis.is_uncertain, kish + 0 * error, np.inf), size)
        n_units = np.fmax(units.units.by_level(units.units.present)[:, None], size)
        error = np.sqrt(levels * (1 - levels) / size)
        return cls(levels, error, student.df, analysis.n.astype(float), size, n_units)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        q = self.estimate
        adjusted = adjusted_size(self.size, np.maximum(self.n, 2), self.df, tail)
        low, high = beta_limits(q, adjusted, tail)
        # A sample's extreme bounds the quantile only if it could hardly have fallen short of it.
        low = np.where((1 - q) ** self.n_units > tail, -1.0, low) + 0 * self.standard_error
        high = np.where(q**self.n_units > tail, 2.0, high) + 0 * self.standard_error
        is_known = np.isinf(self.size)
        return np.where(is_known, q, low), np.where(is_known, q, high)
