"""What `AutoInterval` knows about a linear contrast from the results that it combines."""

from collections.abc import Sequence

import numpy as np

from skcalib._intervals.inference import Inference
from skcalib._intervals.possible import contrast_range
from skcalib._intervals.rare import Binomial
from skcalib._statistics.base import Statistic
from skcalib._statistics.tangent import Tangent
from skcalib._support.records import record
from skcalib._support.typing import Floats, Tail


@record
class Combined(Inference):
    """The `inner` limits, held within what is `possible`.

    Two shares of the same rows may differ in rows that were not seen, however well they agree in
    the sample. `paired` holds the coefficients of such `shares`.
    """

    inner: Inference
    possible: Floats
    shares: Sequence[Binomial]
    paired: Floats

    @classmethod
    def of(
        cls,
        inner: Inference,
        statistic: Statistic,
        fitted: Inference,
        tangent: Tangent,
        shares: Sequence[Binomial],
    ) -> "Combined":
        """Wrap `inner`; `shares` is empty unless all the results are shares."""
        table, value = tangent.table, tangent.value
        least, most = contrast_range(statistic, fitted, table)
        possible = np.array([np.fmin(least, value), np.fmax(most, value)])
        paired = np.abs(table) * (np.count_nonzero(table, axis=1, keepdims=True) > 1)
        return cls(inner.estimate, inner.standard_error, inner.df, inner, possible, shares, paired)

    @property
    def bounds(self) -> Floats:
        return self.possible.reshape(2, 1, 1)

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        low, high = self.inner.limits(tail)
        if self.shares:
            reach = (np.hstack([own.unseen(tail) for own in self.shares]) * self.paired).max()
            low = np.minimum(low, self.estimate - reach)
            high = np.maximum(high, self.estimate + reach)
        return low.clip(*self.possible), high.clip(*self.possible)
