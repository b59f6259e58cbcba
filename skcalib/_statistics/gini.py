"""The Gini coefficient, by Eurostat's weighted definition.

Over the rows of a domain, let N = Σ w, Y = Σ w y, and Dᵢ = Σⱼ wⱼ |yᵢ − yⱼ|. Then

    G = Σ w D / (2 N Y),  with the score D/(N Y) − G/N − G y/Y.

Sorting y gives every D from running sums, with no table of pairs.
"""

from functools import cached_property

import numpy as np

from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate, Options, Statistic
from skcalib._support.messages import count
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.chain import Chain


@record
class Gini(Statistic):
    """Σᵢ Σⱼ wᵢ wⱼ |yᵢ − yⱼ| / (2 Σ w Σ w y)."""

    name = "gini"
    range = (0.0, 1.0)
    is_confined = True

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        gini = super().bind(sample, chain, options)
        inside = gini.domains.inside(sample.n_rows)
        for column, y in zip(sample.y, gini.outcomes.columns, strict=True):
            if (negative := inside & (y < 0)).any():
                raise ValueError(
                    f"{column.title} has {count(negative.sum(), 'negative value')}, the first in "
                    f"row {negative.argmax()}, so a Gini coefficient would not lie between 0 and "
                    "1. Set them to zero, or leave them out with domain=."
                )
        return gini

    def values(self, weights: Floats, bases: Floats) -> Floats:
        total = self.domains.weighted_total
        return np.column_stack(
            [
                total(weights, self._distances(j, weights)) / (2 * bases * total(weights, y))
                for j, y in enumerate(self.outcomes.columns)
            ]
        )

    def scores(self, estimate: Estimate, column: int) -> Floats:
        y, gini = self.outcomes.columns[column], estimate.values[:, column]
        total = self.domains.weighted_total(estimate.weights, y)
        scores = self._distances(column, estimate.weights) * estimate.per_row(1 / total)
        scores = (scores - estimate.per_row(gini)) * estimate.shares()
        return scores - y * estimate.per_row(gini / total)

    @cached_property
    def _orders(self) -> list[Codes]:
        groups = self.domains.groups
        return [np.lexsort((y,) if groups is None else (y, groups)) for y in self.outcomes.columns]

    def _distances(self, column: int, weights: Floats) -> Floats:
        """Return Σⱼ wⱼ |y − yⱼ| over each row's own domain."""
        order, distances = self._orders[column], np.zeros(len(weights))
        ends = self.domains.counts(len(weights)).cumsum()
        for rows in np.split(order, ends)[:-1]:
            if len(rows):
                y = self.outcomes.columns[column][rows]
                y = y - y[0]  # So that a constant column gives exactly zero.
                below, amount = weights[rows].cumsum(), (weights[rows] * y).cumsum()
                distances[rows] = y * (2 * below - below[-1]) + amount[-1] - 2 * amount
        return distances
