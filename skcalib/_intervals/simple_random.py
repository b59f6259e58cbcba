"""Murthy's rules for one simple random sample. Equation numbers are the paper's.

A domain's mean has the standard error σ √((1 − f)/n), and two rules differ in where σ comes from:

    `MeanRange`, (19) to (22): the sum of the ranges within small groups, over its mean for σ = 1;
    `Subsample`, (25): the standard deviation of a subsample.

`OrderStatistics`, (23), needs no σ: a quantile's limits are two of the sorted values, whose ranks
come from the binomial or hypergeometric law. Results are domains × columns.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from skcalib._intervals.base import SpecialRule
from skcalib._intervals.inference import Inference, critical_value
from skcalib._statistics.base import Statistic
from skcalib._statistics.tangent import Tangent
from skcalib._support.grouping import cross, sums
from skcalib._support.normal import c4, equivalent_df, range_moments
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._variance.analysis import Analysis

# q N may exceed a whole number by this much through rounding alone.
_ROUNDING = 1e-9
# This factor on a tail settles an exact tie with it the same way on both sides.
_NUDGE = 1 + 1e-12


def _random_ranks(domain: Codes, generator: np.random.Generator) -> Codes:
    """Rank each domain's rows in random order, from 0."""
    shuffled = generator.permutation(len(domain))
    order = shuffled[domain[shuffled].argsort(kind="stable")]
    ranks = np.empty(len(domain), dtype=np.intp)
    ranks[order] = np.arange(len(domain)) - np.searchsorted(domain[order], domain[order])
    return ranks


@record
class _Ranges(Inference):
    """Each domain's sum of ranges, with that sum's mean and variance for σ = 1.

    `unit_variance` is the variance of the domain's mean for σ = 1.
    """

    observed: Floats
    moments: Floats
    unit_variance: Floats

    @classmethod
    def of(
        cls, estimate: Floats, observed: Floats, moments: Floats, unit_variance: Floats
    ) -> "_Ranges":
        """Treat the ranges as a standard deviation with the same mean and variance."""
        mean, variance = moments.T
        distinct, which = np.unique(np.nan_to_num(variance / mean**2), return_inverse=True)
        df = np.array([equivalent_df(v) if v > 0 else 0.0 for v in distinct.tolist()])
        factor = np.array([c4(v) if v else np.nan for v in df])[which] / mean
        error = observed * (factor * np.sqrt(unit_variance))[:, None]
        error[unit_variance == 0] = 0
        return cls(estimate, error, df[which, None], observed, moments, unit_variance)


@record
class MeanRange(SpecialRule):
    """σ from the ranges of the given `groups`, or of groups of `size` formed at random."""

    groups: Codes | None
    size: int = 0
    generator: Any = None

    def infer(self, analysis: Analysis) -> Inference:
        domain = analysis.domains.codes(len(analysis.chain.weights))
        n_domains, labels = analysis.domains.size, self.groups
        if labels is None:
            n_groups = (np.bincount(domain) + self.size - 1) // self.size
            labels = _random_ranks(domain, self.generator) % n_groups[domain]
        group, level, _ = cross(domain, n_domains + 1, labels, int(labels.max()) + 1)
        order, sizes = group.argsort(), np.bincount(group)
        starts = sizes.cumsum() - sizes

        def by_domain(columns: Any) -> Floats:
            return np.column_stack([sums(level, c, n_domains + 1)[:-1] for c in columns])

        ranges = (
            np.maximum.reduceat(y[order], starts) - np.minimum.reduceat(y[order], starts)
            for y in analysis.statistic.outcomes.columns
        )
        distinct, which = np.unique(sizes, return_inverse=True)
        moments = np.array([range_moments(n) if n > 1 else (0, 0) for n in distinct.tolist()])
        unit_variance = (1 - analysis.chain.design.draws[0].fractions) / analysis.n[:, 0]
        estimate = analysis.estimate.values
        return _Ranges.of(estimate, by_domain(ranges), by_domain(moments[which].T), unit_variance)

    def contrast(self, analysis: Analysis, fitted: Inference, tangent: Tangent) -> Inference:
        """Pool the domains' ranges, as (22) does."""
        assert isinstance(fitted, _Ranges)
        table = tangent.table
        columns = np.flatnonzero(table.any(axis=0))
        if len(columns) > 1:
            raise ValueError(
                "RangeInterval compares independent samples, not columns measured on the same "
                "rows. Fit their difference as y, or use WaldInterval."
            )
        used = table[:, columns[0]] != 0
        return _Ranges.of(
            np.array([[tangent.value]]),
            fitted.observed[used][:, columns].sum(axis=0, keepdims=True),
            fitted.moments[used].sum(axis=0, keepdims=True),
            np.array([table[used, columns[0]] ** 2 @ fitted.unit_variance[used]]),
        )


@record
class Subsample(SpecialRule):
    """σ from the `chosen` rows, or from `size` rows of each domain drawn at random."""

    chosen: Mask | None
    size: int = 0
    generator: Any = None

    def infer(self, analysis: Analysis) -> Inference:
        domains, chosen = analysis.domains, self.chosen
        if chosen is None:
            chosen = (
                _random_ranks(domains.codes(len(analysis.chain.weights)), self.generator)
                < self.size
            )
        size = domains.total(chosen)

        def variance(y: Floats) -> Floats:
            deviations = y - domains.per_row(domains.total(np.where(chosen, y, 0.0)) / size)
            return domains.total(np.where(chosen, deviations**2, 0)) / np.where(
                size > 1, size - 1, np.nan
            )

        squares = np.column_stack([variance(y) for y in analysis.statistic.outcomes.columns])
        error = np.sqrt(squares * (1 - analysis.chain.design.draws[0].fractions) / analysis.n)
        return Inference(analysis.estimate.values, error, np.maximum(size - 1, 0)[:, None])


@record
class Ranks(Inference):
    """Limits at two of a domain's `n` order statistics.

    `population` is the domain's size in the population, where that is known.
    """

    statistic: Statistic
    q: Floats
    n: Floats
    population: Floats | None

    def ranks(self, tail: float) -> tuple[Floats, Floats, Floats]:
        """Return the two ranks, counted from 1, and the chance that they miss."""
        at_most = below = scipy.stats.binom(self.n, self.q)
        if self.population is not None:
            # The laws of how many sampled units are at or below, and below, the quantile.
            place = np.ceil(self.q * self.population - _ROUNDING)
            at_most = scipy.stats.hypergeom(self.population, place, self.n)
            below = scipy.stats.hypergeom(self.population, place - 1, self.n)
        low, high = at_most.ppf(tail * _NUDGE), below.isf(tail * _NUDGE) + 1
        return low, high, at_most.cdf(low - 1) + below.sf(high - 1)

    def limits(self, tail: float) -> tuple[Floats, Floats]:
        low, high, _ = self.ranks(tail)
        invert = self.statistic.invert
        return invert((low - 0.5) / self.n), invert((high - 0.5) / self.n)


class OrderStatistics(SpecialRule):
    """Limits that need no distribution, and no inversion of a share's."""

    def conclude(self, analysis: Analysis) -> Inference:
        return self.infer(analysis)

    def infer(self, analysis: Analysis) -> Inference:
        statistic, n = analysis.statistic, analysis.n.astype(float)
        draw, population = analysis.chain.design.draws[0], None
        if draw.fractions[0] == 1:
            population = n
        elif draw.population is not None and analysis.domains.groups is None:
            population = draw.population.round()[:, None]
        q = statistic.anchors(analysis.estimate.values)
        values, df = statistic.invert(q), np.full((1, 1), np.inf)
        ranks = Ranks(values, values, df, statistic, q, n, population)
        low, high = ranks.limits(0.025)
        return replace(ranks, standard_error=(high - low) / (2 * critical_value(np.inf, 0.025)))
