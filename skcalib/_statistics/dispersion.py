"""Variances, standard deviations and correlations of the population.

With d = y − ȳ, N = Σ w and c = n/(n − 1) over the n rows of a domain:

    the variance is S² = c Σ w d² / N,  with the score (c d² − S²) / N;
    the standard deviation is S,        with that score over 2 S;
    the correlation is r = Σ w a b / N, with the score (a b − r (a² + b²)/2) / N,

where a and b are two columns' d, each over the root of its mean square.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._weighting.chain import Chain

# Deviations this much smaller than the values are rounding: the column is constant.
_ROUNDING = 1e-14


@record
class _Moments(Statistic):
    """Base class of the statistics of deviations from each domain's mean."""

    is_confined = True

    def mean(self, values: Floats, weights: Floats, bases: Floats) -> Floats:
        """Return each domain's weighted mean."""
        return self.domains.weighted_total(weights, values) / bases

    def deviations(self, column: int, weights: Floats, bases: Floats) -> Floats:
        """Return each row's distance from its domain's mean."""
        y = self.outcomes.columns[column]
        deviations = y - self.domains.per_row(np.nan_to_num(self.mean(y, weights, bases)))
        # The second pass removes the first one's rounding.
        deviations -= self.domains.per_row(np.nan_to_num(self.mean(deviations, weights, bases)))
        return np.where(np.abs(deviations) > _ROUNDING * np.abs(y), deviations, 0.0)


@record
class Variance(_Moments):
    """Σ w (y − ȳ)² / Σ w, times n/(n − 1) for the domain's n rows."""

    name = "variance"
    range = (0.0, np.inf)

    @cached_property
    def _correction(self) -> Floats:
        n = self.domains.counts(len(self.outcomes.columns[0]))
        return np.where(n > 1, n / (n - 1), np.nan)

    def values(self, weights: Floats, bases: Floats) -> Floats:
        squares = (self.deviations(j, weights, bases) ** 2 for j in range(len(self.labels)))
        means = np.column_stack([self.mean(column, weights, bases) for column in squares])
        # Negative weights can make a mean of squares negative, which is no variance.
        return np.where(means >= 0, means, np.nan) * self._correction[:, None]

    def scores(self, estimate: Estimate, column: int) -> Floats:
        return self._scores(estimate, column, estimate.values[:, column])

    def amounts(self, estimate: Estimate, column: int) -> Floats:
        return self._scores(estimate, column, np.zeros(self.domains.size))

    def _scores(self, estimate: Estimate, column: int, variances: Floats) -> Floats:
        squares = self.deviations(column, estimate.weights, estimate.bases) ** 2
        centred = squares * estimate.per_row(self._correction) - estimate.per_row(variances)
        return centred * estimate.shares()


@record
class StandardDeviation(Variance):
    """The root of the variance."""

    name = "standard_deviation"

    def values(self, weights: Floats, bases: Floats) -> Floats:
        return np.sqrt(super().values(weights, bases))

    def scores(self, estimate: Estimate, column: int) -> Floats:
        root = estimate.values[:, column]
        return self._scores(estimate, column, root**2) * estimate.per_row(0.5 / root)

    def amounts(self, estimate: Estimate, column: int) -> Floats:
        return super().amounts(estimate, column) * estimate.per_row(
            0.5 / estimate.values[:, column]
        )


@record
class Correlation(_Moments):
    """Pearson's correlation of each pair of columns."""

    name = "correlation"
    range = (-1.0, 1.0)

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        if len(sample.y) < 2:
            raise ValueError("A correlation needs two or more columns as y, such as ['a', 'b'].")
        return super().bind(sample, chain, options)

    @classmethod
    def split(cls, columns: Sequence[Any]) -> list[list[Any]]:
        return [list(pair) for pair in combinations(columns, 2)]

    @cached_property
    def labels(self) -> list[Any]:
        return list(combinations(self.outcomes.names, 2))

    @property
    def several(self) -> bool:
        return len(self.labels) > 1

    @cached_property
    def _pairs(self) -> list[list[int]]:
        return self.split(range(len(self.outcomes.names)))

    def values(self, weights: Floats, bases: Floats) -> Floats:
        standard = [self._standard(j, weights, bases) for j in range(len(self.outcomes.names))]
        found = [self.mean(standard[j] * standard[k], weights, bases) for j, k in self._pairs]
        return np.column_stack(found)

    def scores(self, estimate: Estimate, column: int) -> Floats:
        a, b = (self._standard(j, estimate.weights, estimate.bases) for j in self._pairs[column])
        scores = a * b - estimate.per_row(estimate.values[:, column]) * (a * a + b * b) / 2
        return np.nan_to_num(scores) * estimate.shares()

    def _standard(self, column: int, weights: Floats, bases: Floats) -> Floats:
        """Return the deviations in standard units; NaN in a domain where y is constant."""
        deviations = self.deviations(column, weights, bases)
        scale = np.sqrt(self.mean(deviations**2, weights, bases))
        return deviations * self.domains.per_row(1 / np.where(scale > 0, scale, np.nan))
