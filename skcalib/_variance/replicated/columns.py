"""Columns of replicate weights, read where they lie: together they can fill the memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from skcalib._inputs.column import Column
from skcalib._inputs.table import Table
from skcalib._support.limits import BLOCK
from skcalib._support.progress import progress
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Numbers, Sparse
from skcalib._variance.replicated.threads import map_replicates

# So few sums are quickest as dot products, over as many rows as stay in the cache.
_FEW_SUMS, _CHUNK = 3, 2**17
# A file with up to this many replicate weights (8 MiB) is copied into one array.
_MOST_STACKED = BLOCK // 2


@record
class WeightColumns(ABC):
    """The user's columns, one for each replicate. Their values are in the sample's order."""

    sources: list[Column]

    #: How many weights a caller should `take` at a time.
    numbers_at_once: ClassVar[int] = BLOCK // 4

    @property
    def titles(self) -> list[str]:
        """What messages call each column."""
        return [source.title for source in self.sources]

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of replicates and of rows."""

    @abstractmethod
    def some(self, numbers: Sequence[int]) -> Iterator[Floats]:
        """Yield the columns with these numbers."""

    def __iter__(self) -> Iterator[Floats]:
        return self.some(range(len(self.sources)))

    def __getitem__(self, number: int) -> Floats:
        return next(self.some([number]))

    @abstractmethod
    def take(self, rows: Codes) -> Floats:
        """Return some rows × replicates."""

    @abstractmethod
    def checked_totals(self, known: Floats | None) -> Floats:
        """Return the columns' sums. A column whose sum is not `known` is searched for faults."""

    def products(self, matrix: Floats | Sparse) -> Iterator[Floats]:
        """Yield `matrix` @ each column, as blocks of replicates × the matrix's rows."""
        for column in progress(self, self.shape[0], "replicate"):
            yield np.atleast_2d(matrix @ column)


@record
class HeldColumns(WeightColumns):
    """Columns in memory, and their values without a copy where those are plain numbers."""

    arrays: list[Numbers]

    @classmethod
    def of(cls, columns: list[Column]) -> "HeldColumns":
        """Wrap the columns. Missing and infinite values are left for their sums to reveal."""
        return cls(columns, [c.data if _is_plain(c) else c.numbers() for c in columns])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.arrays), len(self.arrays[0])

    def some(self, numbers: Sequence[int]) -> Iterator[Floats]:
        return (self.arrays[number].astype(np.float64, copy=False) for number in numbers)

    def take(self, rows: Codes) -> Floats:
        if self._stacked is not None:
            return self._stacked[rows]
        return np.array([array[rows] for array in self.arrays], dtype=np.float64).T

    def checked_totals(self, known: Floats | None) -> Floats:
        totals = np.full(len(self.sources), np.nan) if known is None else known.copy()
        for number in np.flatnonzero(~np.isfinite(totals)).tolist():
            totals[number] = Table(None).complete(self.sources[number]).sum()
        return totals

    def products(self, matrix: Floats | Sparse) -> Iterator[Floats]:
        n_replicates, n_rows = self.shape
        if self._stacked is not None and n_replicates * matrix.shape[0] <= BLOCK // 8:
            return iter([(matrix @ self._stacked).T])
        if not isinstance(matrix, np.ndarray):  # It takes two threads; BLAS has its own.
            numbers = range(n_replicates)
            return map_replicates(lambda k: np.atleast_2d(matrix @ self[k]), numbers, n_rows)
        if len(matrix) > _FEW_SUMS or n_rows <= _CHUNK:
            return super().products(matrix)
        totals = np.zeros((n_replicates, len(matrix)))
        for start in range(0, n_rows, _CHUNK):
            rows = slice(start, start + _CHUNK)
            terms = list(matrix[:, rows])
            totals += [[term @ array[rows] for term in terms] for array in self.arrays]
        return iter([totals])

    @cached_property
    def _stacked(self) -> Floats | None:
        """A small file's weights as rows × replicates, which one product then serves."""
        if self.shape[0] * self.shape[1] > _MOST_STACKED:
            return None
        return np.ascontiguousarray(np.array(self.arrays, dtype=np.float64).T)


def _is_plain(column: Column) -> bool:
    return isinstance(column.data, np.ndarray) and column.data.dtype.kind in "iuf"
