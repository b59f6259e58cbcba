"""Linear combinations of another statistic's results."""

from collections.abc import Callable
from dataclasses import field, replace
from functools import cached_property
from typing import Any

import numpy as np

from skcalib._statistics.base import Estimate, Statistic
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask


@record
class Contrast(Statistic):
    """`centres`, plus `coefficients` times the changes in the `used` values of `source`.

    Its one domain joins those that it uses.
    """

    source: Estimate
    used: Mask
    #: Contrasts × used results.
    coefficients: Floats
    centres: Floats
    #: How much of a change in the contrast each of the source's domains would bear.
    domain_shares: Floats
    is_centred: bool = field()
    lost_df: int = field()
    uses_all_rows: bool = field()
    name = "contrast"
    has_common_leverage = False

    @classmethod
    def of(
        cls, source: Estimate, variance: Floats, used: Mask, coefficients: Floats, centres: Floats
    ) -> "Contrast":
        """Combine the results of `source`, whose variances are `variance`."""
        statistic, groups = source.statistic, source.statistic.domains.groups
        if groups is not None:
            groups = np.append(~used.any(axis=1), True).astype(np.intp)[groups]
        names = ["contrast"] * len(centres)
        outcomes = replace(statistic.outcomes, domains=Domains(groups, 1), levels=None, names=names)
        parts = np.zeros(used.shape)
        parts[used] = np.nan_to_num(variance[used]) * (coefficients**2).sum(axis=0)
        shares = (parts if parts.any() else used).sum(axis=1)
        facts = statistic.is_centred, statistic.lost_df, statistic.uses_all_rows
        return cls(outcomes, source, used, coefficients, centres, shares / shares.sum(), *facts)

    def amounts(self, estimate: Estimate, column: int) -> Floats | None:
        source, table = self.source, self.table(column)
        total = np.zeros(len(source.weights))
        for j in np.flatnonzero(table.any(axis=0)).tolist():
            amounts = source.statistic.amounts(source, j)
            if amounts is None:
                return None
            total += source.per_row(table[:, j]) * amounts
        return total

    def at(self, weights: Floats) -> Estimate:
        source = self.source
        if weights is not source.weights:
            source = source.statistic.at(weights)
        return _Combination(self, weights, *self.combine(source.values, source.bases), source)

    def combine(self, values: Floats, bases: Floats) -> tuple[Floats, Floats]:
        """Turn the source's values and bases into the contrast's, along any leading axes."""
        changes = (values - self.source.values)[..., self.used] @ self.coefficients.T
        counts = self.domain_shares > 0
        growth = (bases / self.source.bases)[..., counts] @ self.domain_shares[counts]
        return (self.centres + changes)[..., None, :], growth[..., None]

    def table(self, column: int) -> Floats:
        """Return one contrast's coefficients, shaped like the source's values."""
        table = np.zeros(self.used.shape)
        table[self.used] = self.coefficients[column]
        return table

    @property
    def compared(self) -> Domains | None:
        groups, is_used = self.source.statistic.domains.groups, self.used.any(axis=1)
        size = int(is_used.sum())
        if groups is None or size < 2:
            return None
        return Domains(np.append(np.where(is_used, is_used.cumsum() - 1, size), size)[groups], size)

    @cached_property
    def base(self) -> Floats:
        return self.source.shares() * self.source.per_row(self.domain_shares)


@record
class _Combination(Estimate):
    statistic: Contrast
    source: Estimate

    def scores(self, column: int) -> Floats:
        if self.statistic.uses_all_rows:
            return self.influence(0, column)
        return self._add_up(self.source.scores, column)

    def influence(self, level: int, column: int) -> Floats:
        if not self.statistic.uses_all_rows:
            return super().influence(level, column)
        table = self.statistic.table(column)
        used = np.argwhere(table).tolist()
        return np.asarray(sum(table[k, j] * self.source.influence(k, j) for k, j in used))

    def first_phase_scores(self, column: int) -> Floats | None:
        if self.source.first_phase_scores(0) is None:
            return None
        return self._add_up(self.source.first_phase_scores, column)

    @property
    def magnitudes(self) -> Floats:
        contrast = self.statistic
        return (np.abs(contrast.coefficients) @ self.source.magnitudes[contrast.used])[None]

    def leverages(self, table: Floats, unit: Codes | None, weights: Floats) -> Floats | None:
        return self.source.leverages(self._on_source(table), unit, weights)

    def information_shares(self, table: Floats) -> Floats:
        shares = self.source.information_shares(self._on_source(table))
        return shares * self.source.per_row(self.statistic.domain_shares)

    def _on_source(self, table: Floats) -> Floats:
        """Turn coefficients on the contrasts into coefficients on the source's results."""
        found = np.zeros(self.statistic.used.shape)
        found[self.statistic.used] = table[0] @ self.statistic.coefficients
        return found

    def _add_up(self, scores: Callable[[int], Any], column: int) -> Floats:
        table = self.statistic.table(column)
        used = np.flatnonzero(table.any(axis=0)).tolist()
        return np.asarray(sum(self.source.per_row(table[:, j]) * scores(j) for j in used))
