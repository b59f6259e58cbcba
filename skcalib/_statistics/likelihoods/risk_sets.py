"""Sums over the risk sets of Cox's model, without ever forming rows × event times.

The partial likelihood has one *term* for each distinct event time in a stratum (Breslow), or one
for each of the d events tied there (Efron). Row i counts in term t with the factor Y_ti: 0 unless
it is at risk, 1 − k/d if its event is one of those tied and t is their k-th term, counting from 0,
and otherwise 1. `totals` multiplies by Y and `accumulate` by its transpose. Each is a cumulative
sum over the event times, which are sorted once.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skcalib._support.grouping import indicators, sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask, Sparse


@record
class RiskMatrix:
    """The matrix Y, terms × rows. The event times are in order of stratum, and then of time."""

    #: Event times × rows: 1 at the last time that a row is at risk, −1 at the last before entry.
    ends: Sparse
    #: Event times × rows: 1 at a row's own event.
    events: Sparse
    #: Each event time's stratum; None if all have the same.
    stratum: Codes | None
    #: Each term's event time, its k/d, and the number of terms at that time.
    time: Codes
    fraction: Floats
    n_terms: Codes

    @classmethod
    def of(
        cls, time: Floats, event: Mask, entry: Floats | None, stratum: Codes, is_tied: Mask
    ) -> "RiskMatrix":
        """Sort the times. `is_tied` marks the rows that count in Efron's d; none for Breslow's."""
        n_rows = len(time)
        distinct, ranks = np.unique(time if entry is None else [time, entry], return_inverse=True)
        keys = stratum.astype(np.int64) * len(distinct) + ranks.reshape(-1, n_rows)
        event_keys = np.unique(keys[0, event])
        n_times, time_stratum = len(event_keys), event_keys // len(distinct)
        latest = event_keys.searchsorted(keys, side="right") - 1
        exists = np.append(time_stratum, -1)[latest] == stratum

        def marks(side: int, rows: Mask) -> Sparse:
            entries = np.ones(np.count_nonzero(rows)), (latest[side, rows], rows.nonzero()[0])
            return sparse.csr_array(entries, shape=(n_times, n_rows))

        ends = marks(0, exists[0])
        if entry is not None:
            ends = ends - marks(1, exists[1])
        n_terms = np.bincount(latest[0, event & is_tied], minlength=n_times).clip(1)
        term_time = np.repeat(np.arange(n_times), n_terms)
        position = np.arange(len(term_time)) - (n_terms.cumsum() - n_terms)[term_time]
        return cls(
            ends,
            marks(0, event),
            time_stratum if len(np.unique(time_stratum)) > 1 else None,
            term_time,
            position / n_terms[term_time],
            n_terms[term_time],
        )

    def totals(self, values: Floats) -> Floats:
        """Return Y @ `values`, for rows or rows × columns."""
        totals = self._cumulate(self.ends @ values, backward=True)[self.time]
        if self.fraction.any():
            totals -= (self.fraction * (self.events @ values)[self.time].T).T
        return totals

    def accumulate(self, values: Floats) -> Floats:
        """Return Y' @ `values`, for terms or terms × columns."""
        n_times = self.ends.shape[0]
        by_time = indicators(self.time, n_times).T @ values
        totals = self.ends.T @ self._cumulate(by_time, backward=False)
        if self.fraction.any():
            totals -= self.events.T @ (indicators(self.time, n_times, self.fraction).T @ values)
        return np.asarray(totals)

    def term_weights(self, weights: Floats) -> Floats:
        """Share the weight of each time's events equally among its terms."""
        return np.asarray((self.events @ weights)[self.time] / self.n_terms)

    def event_means(self, values: Floats) -> Floats:
        """Give each row with an event the mean of its time's terms, and the others 0."""
        return np.asarray(self.events.T @ sums(self.time, values / self.n_terms, 0))

    def _cumulate(self, values: Any, *, backward: bool) -> Floats:
        """Take cumulative sums in each stratum afresh, so that none inherits another's rounding."""
        order = slice(None, None, -1 if backward else 1)
        if self.stratum is None:
            return np.asarray(values[order].cumsum(axis=0)[order])
        groups = pd.DataFrame(values[order]).groupby(self.stratum[order], sort=False)
        return np.asarray(groups.cumsum().to_numpy()[order].reshape(values.shape))
