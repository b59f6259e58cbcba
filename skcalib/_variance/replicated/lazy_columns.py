"""Columns of replicate weights that stay in a lazy frame, and are read a few at a time.

A read is paired with the sample's rows by their signatures (see `_inputs.lazy`). Computing those
makes the engine scan every replicate, which a source with a steady order can be spared: a column
whose checksum is the one that it had in the sample's order is in that order again.
"""

import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcalib._inputs.column import Column, to_column
from skcalib._inputs.engines import as_float
from skcalib._inputs.lazy import CHANGED, OTHER_REPLICATES, SIGNATURE, LazyRows, hash_rows, match
from skcalib._inputs.table import Table
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._variance.replicated.columns import WeightColumns

# One read fetches at most this share of the columns, and this many numbers (256 MiB).
_MOST_SHARE, _MOST_NUMBERS = 1 / 8, 2**25
# `take` costs a scan of the file, so callers may ask for this many numbers at once (32 MiB).
_MOST_TAKEN = 2**22
# A larger signature may hide a weight that is too large to compute with.
_LARGEST_SIGNATURE = 1e30
# Two sums of the same numbers, added in another order, agree to this share of their size.
_SAME_SIGNATURE = 1e-12


@record
class LazyColumns(WeightColumns):
    """The replicates of `rows`. The `sources` have names and titles, but no values."""

    rows: LazyRows

    numbers_at_once = _MOST_TAKEN

    @classmethod
    def of(cls, columns: list[Column]) -> "LazyColumns":
        """Wrap the columns, and refuse missing and huge values, which the signatures reveal."""
        found = cls(columns, columns[0].data)
        if not np.abs(found.rows.signatures).max() < _LARGEST_SIGNATURE:
            for source, values in zip(columns, found, strict=True):
                Table(None).complete(to_column(source.name, source.title, values))
        return found

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), len(self.rows)

    def some(self, numbers: Sequence[int]) -> Iterator[Floats]:
        batches = self._batches(numbers)
        # Finding the checksums takes a scan, which a single read would not repay.
        checksums = self._checksums if len(batches) > 1 else {}
        for names in batches:
            arrays = self._unpaired(names) if checksums else []
            if not checksums or [*map(_checksum, arrays)] != [checksums[name] for name in names]:
                arrays.clear()
                arrays = self._paired(names)
            while arrays:  # Each is released as soon as it has been used.
                yield arrays.pop(0)

    def take(self, rows: Codes) -> Floats:
        signatures, names = self.rows.signatures[rows], self.rows.replicates
        columns = [self.rows.signature(), *map(as_float, names)]
        is_wanted = nw.col(SIGNATURE).is_in(np.unique(signatures).tolist())

        def query(frame: Any) -> Any:
            # Rows with one signature have the same weights, and there may be many of them.
            chosen = frame.select(*columns).filter(is_wanted)
            return chosen.group_by(SIGNATURE).agg(nw.col(*names).min())

        found = self.rows.engine.run(names, query)
        distinct, firsts = np.unique(_arrays(found, [SIGNATURE])[0], return_index=True)
        places = pd.Index(distinct).get_indexer(signatures)
        if (places < 0).any():
            raise ValueError(CHANGED.format(OTHER_REPLICATES))
        return np.array([values[firsts[places]] for values in _arrays(found, names)]).T

    def checked_totals(self, known: Floats | None) -> Floats:
        if known is not None and np.isfinite(known).all():
            return known
        names = self.rows.replicates
        totals = [as_float(name).sum() for name in names]
        found = self.rows.engine.run(names, lambda frame: frame.select(*totals))
        return np.array([parts.sum() for parts in _arrays(found, names)])

    @cached_property
    def _checksums(self) -> dict[Any, int]:
        """Each column's checksum in the sample's order; none if the engine gives another order.

        Columns that were read with no pairing are in that order if they reproduce the signatures.
        """
        rows, checksums = self.rows, {}
        coefficients = iter(rows.coefficients)
        gaps, sizes = rows.signatures.copy(), np.zeros(len(rows))
        for names in self._batches(range(len(self.sources))):
            for name, values in zip(names, self._unpaired(names), strict=True):
                if len(values) != len(gaps):
                    return {}
                checksums[name], terms = _checksum(values), next(coefficients) * values
                gaps -= terms
                sizes += np.abs(terms, out=terms)
        return checksums if (np.abs(gaps) <= _SAME_SIGNATURE * sizes).all() else {}

    def _batches(self, numbers: Sequence[int]) -> list[Sequence[Any]]:
        names, (n_replicates, n_rows) = [self.rows.replicates[k] for k in numbers], self.shape
        size = max(min(int(_MOST_SHARE * n_replicates), _MOST_NUMBERS // n_rows), 1)
        return [names[start : start + size] for start in range(0, len(names), size)]

    def _unpaired(self, names: Sequence[Any]) -> list[Floats]:
        """Read some columns in whatever order the engine gives."""
        columns = [*map(as_float, names)]
        return _arrays(self.rows.engine.run(names, lambda frame: frame.select(*columns)), names)

    def _paired(self, names: Sequence[Any]) -> list[Floats]:
        """Read some columns in the sample's order."""
        columns = [self.rows.signature(), *map(as_float, names)]
        found = self.rows.engine.run(self.rows.replicates, lambda frame: frame.select(*columns))
        (signatures,), arrays = _arrays(found, [SIGNATURE]), _arrays(found, names)
        del found
        hashes = hash_rows([self.rows.signatures]), hash_rows([signatures])
        order = match(*hashes, lambda: OTHER_REPLICATES)
        return arrays if order is None else [arrays.pop(0)[order] for _ in names]


def _checksum(values: Floats) -> int:
    return zlib.crc32(values.data)


def _arrays(frame: nw.DataFrame[Any], names: Sequence[Any]) -> list[Floats]:
    return [np.ascontiguousarray(frame.get_column(n).to_numpy(), dtype=float) for n in names]
