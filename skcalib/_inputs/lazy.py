"""A polars LazyFrame, DuckDB relation or Dask frame, from which only named columns are collected.

An engine need not give its rows in the same order twice, so reads are paired by content. Each read
after the first also fetches the columns that are held already, and a hash of those tells which row
is which. Rows that agree in all of them may change places, since nothing so far tells them apart.
If the hashes cannot be matched, the source has changed.

Replicate weights are too large to hold. The engine computes each row's *signature*,

    s = Σ_r a_r w_r,

where the a_r are fixed arbitrary numbers and w_r is the row's weight in replicate r. That one
column stands for all the replicates in the hash, and finds a row's replicates again later.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skcalib._inputs.column import to_column
from skcalib._inputs.engines import Engine, as_float
from skcalib._support.messages import listing
from skcalib._support.typing import Codes, Floats

Hashes = NDArray[np.uint64]

#: The name under which queries return the signature.
SIGNATURE = "__skcalib_signature__"
CHANGED = (
    "X has changed since it was first read: {} Fit the design again on the new data. If the query "
    "samples rows, or computes a column that varies between runs, write it to a file first."
)
OTHER_REPLICATES = "the replicate weights have other values."
# An odd multiplier, so that the hash depends on which column holds which value.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class LazyRows:
    """A lazy frame, and the columns collected from it, in the order of the first read's rows."""

    #: The rows have no pandas index.
    index = None

    def __init__(self, X: Any) -> None:
        # With ``design=``, the second is the earlier fit's, from which the replicates are read.
        self.engine = self._design_engine = Engine(X)
        self.schema = self.engine.schema()
        #: The columns of replicate weights, which are not collected.
        self.replicates: Sequence[Any] = ()
        self._held: dict[Any, nw.Series[Any]] = {}

    def __bool__(self) -> bool:
        return True  # Otherwise Python would count the rows.

    def __len__(self) -> int:
        return len(next(iter(self._held.values()))) if self._held else self.engine.count()

    @property
    def columns(self) -> list[Any]:
        """The names of all the columns."""
        return list(self.schema)

    def get_column(self, name: Any) -> nw.Series[Any]:
        """Return a column, and collect it if it is not held."""
        self.collect([name])
        return self._held[name]

    def holds(self, name: Any) -> bool:
        """Say whether a column has been collected."""
        return name in self._held

    def collect(self, names: Iterable[Any]) -> None:
        """Collect, in one read, those of `names` that are columns and are not held yet."""
        if new := self._not_held(names):
            self._read(new)

    def snapshot(self) -> "LazyRows":
        """Return a copy that later reads leave as it is."""
        twin = copy(self)
        twin._held = copy(self._held)
        return twin

    # The signature.

    @property
    def coefficients(self) -> Floats:
        """The a_r."""
        return np.random.default_rng(0).uniform(1, 2, len(self.replicates))

    @property
    def signatures(self) -> Floats:
        """Each row's signature; NaN if one of its replicate weights is missing."""
        return np.asarray(self._held[SIGNATURE].to_numpy(), dtype=float)

    def signature(self) -> nw.Expr:
        """Return the signature as an expression, whose rounding is the same in every read."""
        pairs = zip(self.replicates, self.coefficients.tolist(), strict=True)
        terms: list[nw.Expr] = [as_float(name) * coefficient for name, coefficient in pairs]
        # In pairs, since an engine limits an expression's depth, and may reorder a horizontal sum.
        while len(terms) > 1:
            sums = [left + right for left, right in zip(terms[::2], terms[1::2], strict=False)]
            terms = sums + terms[2 * len(sums) :]
        return terms[0].alias(SIGNATURE)

    # The first read of a fit.

    def begin(self, names: Iterable[Any], replicates: Sequence[Any]) -> None:
        """Collect a fit's named columns, and the signature of its `replicates`."""
        self.replicates = replicates
        if (new := self._not_held(names)) or replicates:
            self._read(new)

    def resume(self, earlier: "LazyRows", names: Iterable[Any]) -> None:
        """Collect a later fit's named columns, in the order of an `earlier` fit's rows."""
        needed = [*earlier._held, *earlier.replicates]
        if lacking := [name for name in needed if name != SIGNATURE and name not in self.schema]:
            raise ValueError(
                "design= pairs a lazy frame's rows with the design's by the columns that the "
                f"design read, but X lacks {listing(lacking)}. Keep those columns."
            )
        self.replicates, self._held = earlier.replicates, copy(earlier._held)
        self._read(self._not_held(names))
        self._design_engine = earlier._design_engine
        if self._design_engine.frame is None:  # A pickle left it out.
            self._design_engine.frame = self.engine.frame

    def _not_held(self, names: Iterable[Any]) -> list[Any]:
        return [n for n in dict.fromkeys(names) if n in self.schema and n not in self._held]

    def _read(self, new: list[Any]) -> None:
        """Fetch the `new` columns beside those that are held, and put them in the held order."""
        old = list(self._held)
        if self.replicates and SIGNATURE not in old:
            new = [*new, SIGNATURE]
        wanted = [self.signature() if n == SIGNATURE else nw.col(n) for n in (*old, *new)]
        names = [name for name in (*old, *new, *self.replicates) if name != SIGNATURE]
        if not wanted:  # Neither fit names a column, so nothing can be out of order.
            return
        found = self.engine.run(names, lambda frame: frame.select(*wanted))
        if not old:
            self._held = {name: found.get_column(name) for name in new}
            return
        hashes = hash_rows(self._held.values()), hash_rows(map(found.get_column, old))
        order = match(*hashes, lambda: self._blame(found))
        for name in new:
            column = found.get_column(name)
            self._held[name] = _detached(column) if order is None else column[order]

    def _blame(self, found: nw.DataFrame[Any]) -> str:
        """Say what differs between a read and the columns that are held."""
        for name, column in self._held.items():
            if hash_rows([column]).sum() != hash_rows([found.get_column(name)]).sum():
                if name == SIGNATURE:
                    return OTHER_REPLICATES
                return f"the column {name!r} has other values. Give a recoded column a new name."
        return "its values are combined into other rows."


def _detached(column: nw.Series[Any]) -> nw.Series[Any]:
    """Copy a pandas column, which may be a view that keeps the other columns in memory."""
    native = column.to_native()
    is_pandas = isinstance(native, pd.Series)
    return nw.from_native(native.copy(), series_only=True) if is_pandas else column


def hash_rows(columns: Iterable[Any]) -> Hashes:
    """Return a hash of each row's values."""
    hashes: Hashes | None = None
    for native in columns:
        column = to_column("", "X", native)
        if isinstance(column.data, np.ndarray) and column.data.dtype.kind in "biuf":
            more = pd.util.hash_array(column.data)
            more[pd.isna(column.data)] = 0  # NaN has many bit patterns.
        else:
            labels = column.labels()
            texts = np.array([repr(level) for level in labels.plain_levels()], dtype=object)
            more = np.append(pd.util.hash_array(texts), np.uint64(0))[labels.codes]
        if hashes is not None:
            more += hashes * _MIXER
        hashes = more
    assert hashes is not None
    return hashes


def match(held: Hashes, found: Hashes, blame: Callable[[], str]) -> Codes | None:
    """Return the position in `found` of each `held` row, or None if the order is the same.

    If the rows differ, `blame` is called to say how.
    """
    if len(found) != len(held):
        raise ValueError(CHANGED.format(f"it had {len(held):,} rows, and has {len(found):,}."))
    if np.array_equal(held, found):
        return None
    order = np.empty(len(held), dtype=np.intp)
    order[held.argsort()] = found.argsort()
    if not np.array_equal(held, found[order]):
        raise ValueError(CHANGED.format(blame()))
    return order
