"""The scheme of replicates whose weights came with the file."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from skcalib._statistics.base import Estimate
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._variance.replicated.columns import WeightColumns
from skcalib._variance.replicated.engine_sums import EngineSums
from skcalib._variance.replicated.guards import check_replicates
from skcalib._variance.replicated.kind_guards import DeclaredScheme
from skcalib._variance.replicated.rank import Mixer, ranks
from skcalib._variance.replicated.row_sample import RowSample
from skcalib._variance.replicated.schemes import Scheme
from skcalib._variance.replicated.sums import Sums
from skcalib._variance.replicated.threads import one_blas_thread

# The breakdowns whose ranks a design keeps. Each costs about a byte a row.
_MOST_BREAKDOWNS = 8


@record
class Published(Scheme):
    """Columns of replicate weights, and the full-sample `weights`.

    They are checked on first use, so that the checks can share the sums that an estimate needs.
    """

    columns: WeightColumns
    weights: Floats
    declared: DeclaredScheme
    #: The whole sample's degrees of freedom, if they came with the file.
    stated_df: float | None

    hides_design = True

    def __iter__(self) -> Iterator[Floats]:
        return self.some(range(len(self.scales)))

    def some(self, numbers: Sequence[int]) -> Iterator[Floats]:
        self.check()
        reciprocals = _reciprocals(self.weights)
        for column in self.columns.some(numbers):
            yield column * reciprocals

    def factors(self, rows: Codes) -> Floats:
        return self.columns.take(rows) * _reciprocals(self.weights[rows])[:, None]

    @property
    def factors_at_hand(self) -> Floats:
        return self._row_sample.factors

    def df(self, domains: Domains, mixer: Mixer | None = None) -> Floats:
        """Return the rank of each domain's replicate weights less one, or the stated figure."""
        stated = self.stated_df
        if stated is not None and domains.groups is None:
            return np.array([stated])
        rank = self._ranks(domains, mixer)
        df = np.maximum(rank - 1, 0)
        if stated is None:
            return df
        is_full = rank >= self._ranks(Domains(None, 1), mixer)
        return np.where(is_full, stated, np.minimum(df, stated))

    def evaluate(self, full: Estimate, engine: EngineSums | None) -> tuple[Floats, Floats] | None:
        if engine is not None and (added := engine.evaluate(full.statistic)) is not None:
            self.check(added.totals)
            return added.values, added.bases
        if (sums := Sums.of(full)) is None:
            return None
        count = len(self.scales)
        values, bases = np.empty((count, *full.values.shape)), np.empty((count, len(full.values)))
        totals, done = np.empty(count), slice(0, 0)
        for products in self.columns.products(sums.matrix):
            done = slice(done.stop, done.stop + len(products))
            totals[done] = sums.weight_sums(products)
            values[done], bases[done] = sums.read(products)
        self.check(totals)
        return values, bases

    @property
    def rounding_step(self) -> float:
        return self.remembered("rounding", self._row_sample.rounding_step)

    def check(self, totals: Floats | None = None) -> None:
        """Check the columns, once. `totals` holds their sums, NaN for one that is in doubt."""

        def run() -> None:
            with np.errstate(all="ignore"), one_blas_thread():
                sums = self.columns.checked_totals(totals)
                sample = self._row_sample
                check_replicates(
                    self.columns, self.weights, sums, sample, self.scales, self.declared
                )

        self.remembered("checked", run)

    @cached_property
    def _row_sample(self) -> RowSample:
        return RowSample.draw(self.columns, self.weights)

    def _ranks(self, domains: Domains, mixer: Mixer | None) -> Floats:
        """Return each domain's rank. A table asks for the same breakdowns item after item."""
        self.check()
        known: dict[tuple[int, bytes], Floats] = self.remembered("ranks", dict)
        codes = b""
        if domains.groups is not None:
            codes = domains.groups.astype(np.min_scalar_type(domains.size)).tobytes()
        key = domains.size, codes
        found = known.pop(key, None)
        if found is None:
            with one_blas_thread():
                found = ranks(self.columns, domains, mixer)
        known[key] = found  # The latest comes last.
        for old in list(known)[:-_MOST_BREAKDOWNS]:
            known.pop(old, None)
        return found


def _reciprocals(weights: Floats) -> Floats:
    return np.divide(1, weights, out=np.zeros(len(weights)), where=weights != 0)
