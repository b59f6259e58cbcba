"""The scheme of replicates whose weights were supplied."""

from collections.abc import Iterator
from dataclasses import field

import numpy as np

from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._variance.replicated.columns import WeightColumns
from skcalib._variance.replicated.guards import DeclaredScheme, check_replicates
from skcalib._variance.replicated.schemes import Scheme
from skcalib._variance.replicated.threads import one_blas_thread


@record
class Published(Scheme):
    """Columns of replicate weights, and the full-sample `weights`.

    They are checked on first use, so that the checks can share the sums that an estimate needs.
    """

    columns: WeightColumns
    weights: Floats
    claim: DeclaredScheme
    #: The degrees of freedom that came with them, if any did.
    df: float | None
    _passed: list[bool] = field(default_factory=list)

    def check(self, totals: Floats | None = None) -> None:
        """Check the columns, once. `totals` holds their sums, NaN for one that is in doubt."""
        if not self._passed:
            totals = np.full(len(self.scales), np.nan) if totals is None else totals
            with np.errstate(all="ignore"), one_blas_thread():
                check_replicates(self.columns, self.weights, totals, self.scales, self.claim)
            self._passed.append(True)

    def __iter__(self) -> Iterator[Floats]:
        self.check()
        weights = self.weights
        reciprocals = np.divide(1, weights, out=np.zeros(len(weights)), where=weights != 0)
        for number in range(len(self.scales)):
            yield self.columns[number] * reciprocals
