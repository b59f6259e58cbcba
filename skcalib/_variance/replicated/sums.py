"""Totals and ratios at any weights, from one product that reads the weights once.

With z_i a row's score and b_i what it adds to its domain's base, a domain's result at weights w is

    Σ w z                        for a total, and
    θ + (B / Σ w b) × Σ w z      for a ratio,

where θ and B are the full sample's value and base. The matrix has a column for each row of the
sample. Its rows are (domains + 1) × terms, with the rows that are in no domain last.
"""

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
    """`matrix` @ weights adds up these terms in each domain: 1, any other base, and the scores.

    The methods take one such product, or an array of replicates × products.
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
        places = np.arange(shape[0], dtype=index).reshape(-1, width).take(domains.groups, axis=0)
        rows = np.arange(n_rows, dtype=index).repeat(width)
        return cls(estimate, sparse.coo_array((terms.T.ravel(), (places.ravel(), rows)), shape))

    def read(self, products: Floats) -> tuple[Floats, Floats]:
        """Return the values and the bases at the weights that gave `products`."""
        full = self.estimate
        n_domains, n_columns = full.values.shape
        table = self._table(products)[..., :n_domains, :]
        bases, sums = table[..., -n_columns - 1], table[..., -n_columns:]
        bases = np.where(bases == 0, np.nan, bases)
        if full.statistic.is_centred:
            return full.values + sums * (full.bases / bases)[..., None], bases
        return sums, bases

    def weight_sums(self, products: Floats) -> Floats:
        """Return the sum of all the weights, or NaN if one may be missing or huge."""
        is_sound = np.abs(products).max(axis=-1) < _LARGEST_SUM
        return np.where(is_sound, self._table(products)[..., 0].sum(axis=-1), np.nan)

    def _table(self, products: Floats) -> Floats:
        domains = self.estimate.statistic.domains
        n_groups = 1 if domains.groups is None else domains.size + 1
        return products.reshape(*products.shape[:-1], n_groups, -1)
