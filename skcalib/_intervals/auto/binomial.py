"""Limits for shares, counts and quantiles, which follow the binomial law.

A share p with the standard error s has the effective sample size p (1 − p)/s². Korn and Graubard
(1998) put that size into Clopper and Pearson's limits. It cannot be estimated from no cases and is
unstable with few, so a second rule needs no variance: if m rows show no case, a share up to

    1 − tail^(1/m)

of what they stand for may still be cases. Each limit is the further of the two. Arrays are
domains × columns.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcalib._intervals.inference import Inference
from skcalib._intervals.shares import adjusted_size, beta_limits, warn_if_outside
from skcalib._statistics.linear import Total
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask, Tail
from skcalib._variance.analysis import Analysis

# The correlation within clusters to assume while no cluster holds a case.
_CORRELATION = 0.25
# A count is treated as a share of its domain's size plus so many of that size's standard errors:
# a binomial variable if the size is fixed, and a gamma variable if it is quite unknown.
_SIZE_ERRORS = 10
# A share this close to 0 or 1 is there.
_ROUNDING = 1e-12


class RowPool(NamedTuple):
    """Some of each result's rows: the amount that they stand for, and their effective number."""

    weight: Floats
    number: Floats

    def unseen(self, tail: Tail) -> Floats:
        """Return how much of that amount may be of a kind that none of these rows is."""
        return np.where(self.weight > 0, self.weight * (1 - tail ** (1 / self.number)), 0)


@record
class Binomial(Inference):
    """Limits for shares and counts, from the rows that are `cases` and the `others`."""

    n: Floats
    #: The greatest value that the estimate can have, and what it is treated as a share of.
    whole: Floats
    base: Floats
    cases: RowPool
    others: RowPool

    @classmethod
    def of(
        cls, analysis: Analysis, units: Analysis, student: Inference, chosen: Mask, strata: Any
    ) -> "Binomial":
        """Serve the `chosen` results.

        `units` is the analysis that knows the sampling units, and `strata` names the columns that
        make the strata.
        """
        statistic, n, df = analysis.statistic, analysis.n.astype(float), student.df
        whole = base = np.ones(n.shape)
        if not statistic.is_centred:
            size = _size_of_whole(analysis)
            whole = size.estimate.values
            base = whole + _SIZE_ERRORS * np.nan_to_num(size.standard_error())
            if _are_domain_sizes(analysis):
                n, df = np.full(n.shape, size.n), np.full(df.shape, np.maximum(size.df, 1))
        share = np.where(chosen, student.estimate / whole, 0.5)
        warn_if_outside(statistic, share)
        is_edge = np.minimum(np.abs(share), np.abs(1 - share)) <= _ROUNDING
        values = np.where(is_edge, share.round() * whole, student.estimate)
        is_certain = (student.standard_error == 0) & (
            analysis.is_fixed | _is_known(analysis, strata, is_edge)
        )
        cases, others = (
            RowPool(rows.weight * whole * ~is_certain, rows.number)
            for rows in _sort_rows(units, chosen)
        )
        has_no_variance = is_edge & (analysis.n > 0) & (statistic.is_centred | (share < 0.5))
        error = np.where(has_no_variance, 0.0, student.standard_error)
        return cls(values, error, df, n, whole, base, cases, others)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        value = self.estimate.clip(0, self.whole)
        share = value / self.base
        size = share * (1 - share) * (self.base / self.standard_error) ** 2
        beta = beta_limits(share, adjusted_size(size, np.maximum(self.n, 2), self.df, tail), tail)
        has_size = (size > 0) & np.isfinite(size)
        low, high = (np.where(has_size, self.base * limit, value) for limit in beta)
        low = np.minimum(low, value - self.cases.unseen(tail))
        high = np.maximum(high, value + self.others.unseen(tail))
        is_undefined = np.isnan(self.standard_error)
        return np.where(is_undefined, np.nan, low), np.where(is_undefined, np.nan, high)

    def unseen(self, tail: Tail) -> Floats:
        """Return what may be of a kind that none of a domain's rows is."""
        number = np.nansum([self.cases.number, self.others.number], axis=0)
        return RowPool(self.cases.weight + self.others.weight, number).unseen(tail)


@record
class QuantileShares(Inference):
    """Korn and Graubard's limits for the share below a quantile, centred on its level q."""

    n: Floats
    #: The sample's effective size.
    size: Floats
    #: The units whose being all on one side of the quantile must be unlikely.
    n_units: Floats

    @classmethod
    def of(cls, analysis: Analysis, units: Analysis, student: Inference) -> "QuantileShares":
        """Take the effective size from the share reached, which ties can put far above q."""
        reached, error = student.estimate, student.standard_error
        q = np.where(np.isnan(reached), np.nan, analysis.statistic.anchors(reached))
        size = reached * (1 - reached) / error**2
        # At a stratum's edge or at the top value the share shows no variance: Kish's size serves.
        if (is_blind := (error == 0) | (reached > 1 - _ROUNDING) & ~np.isnan(error)).any():
            weights, total = _standing_weights(units), analysis.domains.total
            kish = (total(weights) ** 2 / total(weights**2))[:, None]
            is_uncertain = analysis.is_uncertain & ~analysis.is_fixed
            size = np.where(is_blind, np.where(is_uncertain, kish, np.inf), size)
        n_units = np.fmax(units.units.by_level(units.units.present)[:, None], size)
        error = np.sqrt(q * (1 - q) / size)
        return cls(q, error, student.df, analysis.n.astype(float), size, n_units)

    @property
    def bounds_pooled_df(self) -> bool:
        return True

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        q = self.estimate
        adjusted = adjusted_size(self.size, np.maximum(self.n, 2), self.df, tail)
        low, high = beta_limits(q, adjusted, tail)
        # A sample's extreme bounds the quantile only if it could hardly have fallen short of it.
        # Shares outside 0 to 1 stand for infinite limits.
        low = np.where((1 - q) ** self.n_units > tail, -1.0, low)
        high = np.where(q**self.n_units > tail, 2.0, high)
        cases = [np.isnan(self.standard_error), np.isinf(self.size)]
        return np.select(cases, [np.nan, q], low), np.select(cases, [np.nan, q], high)


def _are_domain_sizes(analysis: Analysis) -> bool:
    """Say whether the results count the rows of domains, and so are shares of all rows."""
    return analysis.domains.groups is not None and analysis.statistic.counts_rows


def _size_of_whole(analysis: Analysis) -> Analysis:
    """Analyse the size that each count is a part of: its domain's, or the population's."""
    statistic, weights = analysis.statistic, analysis.estimate.weights
    assert isinstance(statistic, Total)
    ones = replace(statistic.outcomes, columns=[np.ones(len(weights))], names=[""])
    if _are_domain_sizes(analysis):
        ones = replace(ones, domains=Domains(None, 1), levels=None)
    return replace(analysis, estimate=replace(statistic, outcomes=ones).at(weights))


def _is_known(analysis: Analysis, strata: Any, is_edge: Mask) -> Mask:
    """Mark the results in which nothing can be unseen: strata, targets or `by` decide them."""
    outcomes, weighters = analysis.statistic.outcomes, analysis.chain.weighters
    if analysis.estimate.trials is not None or outcomes.is_derived:
        return np.zeros(1, dtype=bool)
    known = {*strata, *(name for step in weighters for name in step.target_columns)}
    by = outcomes.level_names
    if not known.issuperset(by):
        known = set()
    if analysis.statistic.counts_rows:
        return np.array([bool(by and known) or outcomes.domains.groups is None])
    is_known = np.array([name in known for name in outcomes.origins])
    # A part of the sample can lack a level by chance, though the level's own total is known.
    inside, measured = analysis.domains.inside(len(analysis.chain.weights)), analysis.chain.measured
    is_whole = inside.all() if measured is None else inside[measured].all()
    is_uncut = np.array([not by or {name, *by} <= {*strata} for name in outcomes.origins])
    is_by = np.array([name in by for name in outcomes.origins])
    return np.asarray(is_known & (~is_edge | is_whole & is_uncut) | is_by)


def _standing_weights(analysis: Analysis) -> Floats:
    """Return the weights of the rows that stand for others, and 0 for the rest."""
    chain = analysis.chain
    weights = np.abs(chain.weights)
    # A row that was sure to be measured stands for no other, unless some did not respond.
    stands_in = chain.design.row_fractions < 1
    if chain.measured is not chain.design.measured:
        stands_in |= weights > chain.design.weights
    return np.asarray(weights * stands_in)


def _sort_rows(analysis: Analysis, chosen: Mask) -> tuple[RowPool, RowPool]:
    """Return the cases and the other rows, each as a share of the whole."""
    estimate, layout, total = analysis.estimate, analysis.units, analysis.domains.total
    if estimate.trials is not None:
        sampled, shares = analysis.is_uncertain, estimate.values
        return RowPool(sampled * shares, estimate.trials), RowPool(
            sampled * (1 - shares), estimate.trials
        )
    weights = _standing_weights(analysis)
    if _are_domain_sizes(analysis):
        weights = weights / analysis.chain.weights.sum()
    else:
        weights = weights * np.abs(estimate.shares())
    squared = weights * weights
    cases, others = (RowPool(*arrays) for arrays in np.zeros((2, 2, *chosen.shape)))

    def by_domain(values: Floats) -> Floats:
        return layout.by_level(layout.by_cell(values))

    for column in np.flatnonzero(chosen.any(axis=0)).tolist():
        is_case = analysis.statistic.outcomes.columns[column] == 1
        totals = [layout.totals(weights * is_case), layout.totals(weights * ~is_case)]
        for kind, (found, rows) in enumerate([(cases, is_case), (others, ~is_case)]):
            squares = total(squared * rows)  # Kish's number of rows is (Σ w)² / Σ w².
            if layout.entry is not None:
                # Each cluster that holds a row of the other kind is evidence against clumping.
                correlation = _CORRELATION / (1 + by_domain(np.sign(totals[1 - kind])))
                squares += correlation * (by_domain(totals[kind] ** 2) - squares)
            found.weight[:, column] = by_domain(totals[kind])
            found.number[:, column] = found.weight[:, column] ** 2 / squares
    if _are_domain_sizes(analysis):  # The other rows are those outside the domain.
        outside, squares = (
            np.maximum(weights.sum() - total(weights), 0),
            squared.sum() - total(squared),
        )
        others.weight[:, 0] = np.where(squares > _ROUNDING * squared.sum(), outside, 0)
        others.number[:, 0] = outside**2 / squares
    return cases, others
