"""Totals and ratios at any weights, from one product that reads the weights once."""

import numpy as np
from scipy import sparse

from skcalib._statistics.base import Estimate
from skcalib._support.limits import BLOCK
from skcalib._support.records import record
from skcalib._support.typing import Floats, Sparse

# Past this many numbers in the matrix, the statistic is evaluated in the general way.
_MOST_ENTRIES = 4 * BLOCK
# A larger sum may hide a value that is too large to compute with.
_LARGEST_SUM = 1e30


@record
class Sums:
    """`matrix` @ weights adds up, in each domain: the weights, any other base, and the scores.

    A total is the sum of its scores. A ratio moves by that sum, over the growth of its base.
    """

    estimate: Estimate
    matrix: Floats | Sparse

    @classmethod
    def of(cls, estimate: Estimate) -> "Sums | None":
        """Build the matrix, or return None for a statistic that has none or is too wide."""
        statistic, n_rows = estimate.statistic, len(estimate.weights)
        n_columns, domains = estimate.values.shape[1], statistic.domains
        bases = [1.0] if statistic.base is None else [1.0, statistic.base]
        width = len(bases) + n_columns
        if not statistic.is_linear or (n_columns > 1 and width * n_rows > _MOST_ENTRIES):
            return None
        # A sparse matrix lists each row's terms together, so that a weight is fetched once.
        terms = np.empty((width, n_rows), order="C" if domains.groups is None else "F")
        for j, base in enumerate(bases):
            terms[j] = base
        for j in range(n_columns):
            terms[len(bases) + j] = statistic.scores(estimate, j)
        if domains.groups is None:
            return cls(estimate, terms)
        shape = ((domains.size + 1) * width, n_rows)
        index = np.int32 if max(shape) < 2**31 else np.int64
        places, rows = np.empty((2, n_rows, width), dtype=index)
        starts, numbers = domains.groups.astype(index) * width, np.arange(n_rows, dtype=index)
        for j in range(width):
            places[:, j], rows[:, j] = starts + j, numbers
        entries = (terms.T.ravel(), (places.ravel(), rows.ravel()))
        return cls(estimate, sparse.coo_array(entries, shape=shape))

    def read(self, product: Floats) -> tuple[Floats, Floats]:
        """Turn `matrix` @ weights into the values and the bases at those weights."""
        full = self.estimate
        n_domains, n_columns = full.values.shape
        table = self._table(product)[:n_domains]
        bases, sums = table[:, -n_columns - 1], table[:, -n_columns:]
        bases = np.where(bases == 0, np.nan, bases)
        if full.statistic.is_centred:
            return full.values + sums * (full.bases / bases)[:, None], bases
        return sums, bases

    def weight_sum(self, product: Floats) -> float:
        """Return the sum of all the weights, or NaN if one may be missing or huge."""
        is_sound = np.abs(product).max() < _LARGEST_SUM
        return float(self._table(product)[:, 0].sum()) if is_sound else np.nan

    def _table(self, product: Floats) -> Floats:
        domains = self.estimate.statistic.domains
        return product.reshape(1 if domains.groups is None else domains.size + 1, -1)
