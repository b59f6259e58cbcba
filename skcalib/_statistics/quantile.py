"""Quantiles, and Woodruff's (1952) way to give them limits.

A domain's distribution function is F(t) = Σ w [y ≤ t] / Σ w, and its quantile at q is the smallest
value of y at which F reaches q. An interval is worked out for the share F at that value, which is
a mean of indicators, and its limits are then read back through F.

The results are domains × (columns of y × levels of q), with q changing fastest.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from skcalib._inputs.options import check_number
from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Options, Statistic
from skcalib._statistics.linear import Ratio
from skcalib._statistics.outcomes import Domains, check_size, read_outcomes
from skcalib._support.grouping import sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.chain import Chain

# A distribution function this close to q has reached it: the rest is rounding.
_ROUNDING = 1e-12


class Distribution:
    """The weighted distribution function of one column, in every domain.

    `values` holds each domain's distinct values in order, and `keys` holds F there plus twice the
    domain's level, so that one search serves all domains. `ends` says where each domain ends.
    """

    def __init__(self, y: Floats, weights: Floats, domains: Domains) -> None:
        groups = domains.codes(len(y))
        rows = _sorted_rows(y, np.where(weights != 0, groups, domains.size), domains.size)
        y, weights, groups = y[rows], weights[rows], groups[rows]
        # Extended precision, since the sum runs on from one domain into the next.
        running = np.cumsum(weights / sums(groups, weights, 0)[groups], dtype=np.longdouble)
        starts = np.searchsorted(groups, np.arange(domains.size))
        running -= np.append(0, running)[starts][groups]
        last = np.ones(len(y), dtype=bool)
        last[:-1] = (y[1:] != y[:-1]) | (groups[1:] != groups[:-1])
        self.values, groups = np.append(y[last], np.nan), groups[last]
        # Negative weights can make F fall, and a search needs keys that do not.
        self.keys = np.maximum.accumulate(np.clip(running[last], 0, 1) + 2 * groups)
        self.ends = np.searchsorted(groups, np.arange(domains.size), side="right")
        self.is_empty = np.diff(self.ends, prepend=0) == 0

    def invert(self, shares: Floats) -> Floats:
        """Return, for each domain, the smallest value that reaches its share."""
        wanted = shares.astype(np.longdouble) - _ROUNDING + 2 * np.arange(len(shares))
        position = np.minimum(np.searchsorted(self.keys, wanted), self.ends - 1)
        values = np.where(shares > 1 + _ROUNDING, np.inf, self.values[position])
        values[shares < 0] = -np.inf
        values[self.is_empty | np.isnan(shares)] = np.nan
        return values


def _sorted_rows(y: Floats, groups: Codes, n_groups: int) -> Codes:
    """Order the rows by group and then by y, and leave out those whose group is `n_groups`."""
    # Several times quicker than `lexsort`, since only the sort of narrow integers must be stable.
    rows = y.argsort()
    rows = rows[groups.astype(np.min_scalar_type(n_groups))[rows].argsort(kind="stable")]
    return rows[: np.count_nonzero(groups < n_groups)]


class Quantiles(Sequence[Floats]):
    """Quantiles of each column. As a sequence: the indicators y ≤ each estimate."""

    def __init__(
        self, columns: Sequence[Floats], q: Floats, weights: Floats, domains: Domains
    ) -> None:
        self._columns, self._n_q, self._domains = columns, len(q), domains
        self._distributions = [Distribution(y, weights, domains) for y in columns]
        self.levels = np.tile(q, (domains.size, len(columns)))
        self.values = self.invert(self.levels)

    def __len__(self) -> int:
        return len(self._columns) * self._n_q

    def __getitem__(self, position: Any) -> Any:
        estimates = self._domains.per_row(self.values[:, position])
        return (self._columns[position // self._n_q] <= estimates).astype(float)

    def invert(self, shares: Floats) -> Floats:
        """Turn shares into values of y; both are domains × results."""
        return np.column_stack(
            [self._distributions[j // self._n_q].invert(shares[:, j]) for j in range(len(self))]
        )


@record
class Quantile(Ratio):
    """The shares at or below the full sample's quantiles, which `invert` turns into values."""

    _: KW_ONLY
    quantiles: Quantiles
    #: The labels (column, q), if q is a list.
    pairs: list[Any] | None
    is_inverted = True

    @classmethod
    def bind(cls, sample: Sample, chain: Chain, options: Options) -> Statistic:
        outcomes, q = read_outcomes(sample, chain.measured, missing=options.missing), options.q
        is_list = isinstance(q, list | tuple | np.ndarray) and np.ndim(q) > 0 and len(q) > 0
        levels = [check_number("q", level, at_least=0) for level in (q if is_list else [q])]
        if max(levels) > 1:
            raise ValueError(f"q must be from 0 to 1, not a percentage; got {max(levels):g}.")
        check_size(outcomes.domains.size, len(outcomes.names) * len(levels))
        pairs = [(name, level) for name in outcomes.names for level in levels]
        quantiles = Quantiles(outcomes.columns, np.array(levels), chain.weights, outcomes.domains)
        return cls(outcomes, "quantile", quantiles=quantiles, pairs=pairs if is_list else None)

    @property
    def columns(self) -> Sequence[Floats]:
        return self.quantiles

    @property
    def labels(self) -> list[Any]:
        return self.pairs or self.outcomes.names

    @property
    def several(self) -> bool:
        return bool(self.pairs) or self.outcomes.several

    def binary(self, column: int) -> Mask:
        return np.zeros(self.domains.size, dtype=bool)

    def anchors(self, values: Floats) -> Floats:
        return self.quantiles.levels

    def invert(self, values: Floats) -> Floats:
        return self.quantiles.invert(values)
