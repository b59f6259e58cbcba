"""Tell whether a later frame holds the same rows as an earlier one, in the same order."""

import weakref
from collections.abc import Collection, Sequence
from copy import copy
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from skcalib._inputs.column import to_column
from skcalib._inputs.table import Table
from skcalib._support.messages import show

# A design can have hundreds of columns, replicate weights above all. A few tell as much as all.
_REPLICATES_COMPARED = 4
_MOST_COMPARED = 24
# A column of so few values may keep its counts by chance when it is recoded or imputed.
_FEW_LEVELS = 20
_OUTCOME_ROLES = {"y", "domain", "by", "denominator"}
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_NEEDS = "design= needs the same rows in the same order"


class Rows:
    """The index and the columns that a fit read, and its frame for as long as that lives."""

    def __init__(
        self, table: Table, X: Any, outcomes: Collection[Any], replicates: Sequence[Any] = ()
    ) -> None:
        self.n_rows, self.index = table.n_rows, table.index
        skipped = set(replicates[_REPLICATES_COMPARED:])
        self._columns = _frozen({k: v for k, v in table.read.items() if k not in skipped})
        self._outcomes = outcomes
        self._is_named = table.given <= _OUTCOME_ROLES
        self._frame = weakref.ref(X) if type(X).__weakrefoffset__ else None
        self._kept = None
        if not (self._is_named or table.is_array or set(outcomes) & set(table.read)):
            # The columns that were read say too little about the order, so share the others.
            self._kept = X.copy(deep=False) if isinstance(X, pd.DataFrame) else copy(X)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_frame": None, "_kept": None}

    def check(self, table: Table, X: Any) -> None:
        """Refuse other rows, or another order, wherever what both frames hold shows it."""
        if table.n_rows != self.n_rows:
            raise ValueError(
                f"{_NEEDS}, but there are {table.n_rows:,} rows against the design's "
                f"{self.n_rows:,}. For a subpopulation, pass all the rows and domain=."
            )
        old, new = self.index, table.index
        is_confirmed = self._compare_columns(table, X)
        if old is None or new is None or old.equals(new):
            return
        is_reset = new.equals(pd.RangeIndex(len(new))) or new.names != old.names
        if not (is_reset and is_confirmed):
            raise ValueError(f"{_NEEDS}, but the index differs from the one that it was fitted to.")

    def _compare_columns(self, table: Table, X: Any) -> bool:
        """Say whether some column agrees. An outcome may be recoded, but not reordered."""
        frame = self._frame and self._frame() if self._kept is None else self._kept
        first = Table(frame) if frame is not None and frame is not X else Table(None)
        if first.n_rows != self.n_rows:
            first = Table(None)
        # The positions of another array do not say which column is which.
        is_array = table.is_array and frame is not X
        shared = (name for name in self._columns if table.names.count(name) == 1 and not is_array)
        earlier = {name: self._columns[name] for name in islice(shared, _MOST_COMPARED)}
        for name in [name for name in table.read if first.names.count(name) == 1]:
            earlier.setdefault(name, first.native(name))
        is_confirmed = False
        # If every design column is here and agrees, the weights are these rows' own.
        is_safe = self._is_named and not is_array and set(self._columns) <= set(table.names)
        for name, before in earlier.items():
            is_design = name in self._columns and name not in self._outcomes
            spared = _FEW_LEVELS if is_safe and not is_design else 0
            is_same, is_reordered = _compare(before, table.native(name), spared)
            if is_reordered and name not in self._columns and self._has_changed(first):
                continue  # It is the earlier frame that has been reordered since the fit.
            if is_reordered or (is_design and not is_same):
                cause = "is in another order" if is_reordered else "has other values"
                raise ValueError(
                    f"{_NEEDS}, but the column {show(name)} {cause} than when the design was "
                    "fitted. Restore the rows, give a recoded column a new name, or fit again."
                )
            is_confirmed |= is_same
        return is_confirmed

    def _has_changed(self, first: Table) -> bool:
        """Say whether the fitted frame may no longer hold the values that the fit saw."""
        if self._is_named and not self._columns:  # Nothing shows it, and no order is wrong.
            return True
        kept = (name for name in self._columns if first.names.count(name) == 1)
        return not all(_compare(self._columns[name], first.native(name), 0)[0] for name in kept)


def _frozen(columns: dict[Any, Any]) -> dict[Any, Any]:
    """Copy the columns that an edit of the frame in place would reach."""
    editable = np.ndarray if _COPIES_ON_WRITE else (np.ndarray, pd.Series)
    return {
        name: column.copy() if isinstance(column, editable) else column
        for name, column in columns.items()
    }


def _compare(before: Any, after: Any, spared: int) -> tuple[bool, bool]:
    """Say whether two columns of any type are equal, and else whether they are a reordering.

    One with no more than `spared` levels never counts as reordered.
    """
    if type(before) is type(after) and hasattr(before, "equals") and before.equals(after):
        return True, False
    old, new = (to_column("", "X", column).labels() for column in (before, after))
    if old.plain_levels() != new.plain_levels():
        return False, False
    if np.array_equal(old.codes, new.codes):
        return True, False
    return False, old.size > spared and np.array_equal(np.sort(old.codes), np.sort(new.codes))
