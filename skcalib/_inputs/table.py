"""The user's `X`, and the arguments that are columns of it or stand beside it."""

from collections.abc import Iterable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcalib._inputs.column import Column, to_column
from skcalib._inputs.engines import is_lazy
from skcalib._inputs.labels import Labels, crossed
from skcalib._inputs.lazy import LazyRows
from skcalib._support.grouping import some
from skcalib._support.messages import count, listing, near_match, show
from skcalib._support.typing import Floats, Mask

_NAME = str | int | np.integer
_REMEDY = "Fill them in, or correct the file."


def is_name(value: Any) -> bool:
    """Say whether `value` can be a column's name or position."""
    return isinstance(value, _NAME) and not isinstance(value, bool)


def is_frame(value: Any) -> bool:
    """Say whether `value` has several columns."""
    return is_lazy(value) or len(getattr(value, "shape", ())) == 2


def _is_series(value: Any) -> bool:
    return is_lazy(value) or len(getattr(value, "shape", ())) > 0 or hasattr(value, "to_pylist")


class Table:
    """Reads named columns from `X`, and checks that all columns line up.

    Columns that nobody names are never looked at. The sample may be a lazy frame. Any other
    frame has a `title`, which is its argument's name, and must be in memory.
    """

    def __init__(self, X: Any, title: str | None = None) -> None:
        is_sample, title = title is None, title or "X"
        self.title = title
        self.n_rows: int | None = None
        self.names: list[Any] = []
        #: Each column that was looked up by name, as its own library holds it.
        self.read: dict[Any, Any] = {}
        #: The arguments that came as values.
        self.given: set[str] = set()
        self._index: tuple[str, pd.Index] | None = None
        self._frame: Any = None
        #: The lazy frame, if `X` is one.
        self.lazy: LazyRows | None = None
        if X is None:
            return
        if isinstance(X, pd.DataFrame):
            self._frame, self.names = X, X.columns.tolist()
            self._index = (title, X.index)
        elif isinstance(X, LazyRows) or is_lazy(X):
            if not is_sample:
                raise ValueError(f"{title} cannot be a lazy frame. Collect it first.")
            self._frame = self.lazy = X if isinstance(X, LazyRows) else LazyRows(X)
            self.names = self.lazy.columns
        elif hasattr(X, "get_column"):
            self._frame, self.names = X, X.columns
        elif type(X).__module__.startswith("pyarrow") and hasattr(X, "column_names"):
            # Narwhals refuses repeated names, even of columns that nobody reads.
            self._frame, self.names = X, X.column_names
        elif nw.dependencies.is_into_dataframe(X):
            self._frame = nw.from_native(X, eager_only=True)
            self.names = self._frame.columns
        else:
            self._frame = _to_matrix(X, title)
            self.names = list(range(self._frame.shape[1]))
        self.n_rows = len(self._frame)
        if not self.n_rows:
            raise ValueError(f"{title} has no rows.")

    @property
    def index(self) -> pd.Index | None:
        """The pandas index that the rows share, if any came with one."""
        return None if self._index is None else self._index[1]

    @property
    def is_array(self) -> bool:
        """Whether the columns have positions and no names."""
        return isinstance(self._frame, np.ndarray)

    def column(self, source: Any, role: str) -> Column:
        """Return the column that `source` names or is; `role` is its argument."""
        if is_name(source):
            return self.named(source, role)
        self._refuse_if_lazy(role)
        name = getattr(source, "name", None)
        name = name if is_name(name) and name != "" else role
        column = to_column(name, role, source)
        self._align(role, len(column), source)
        return column

    def named(self, name: Any, role: str) -> Column:
        """Return a column by its name, which may be of any type."""
        native = self.read[name] = self.native(name, role)
        return to_column(name, _title(role, name), native)

    def pandas_dtype(self, name: Any) -> Any:
        """Return a column's type if `X` is a pandas frame, and otherwise None."""
        return self._frame[name].dtype if isinstance(self._frame, pd.DataFrame) else None

    def columns(self, source: Any, role: str) -> list[Column]:
        """Return the columns of an argument that may hold several."""
        if isinstance(source, str):
            return [self.named(source, role)]
        if is_frame(source):
            self._refuse_if_lazy(role)
            other = Table(source, role)
            self._align(role, len(source), source)
            return [other.named(name, role) for name in other.names]
        if self.is_several(source):
            if not len(source):
                raise ValueError(f"{role} is an empty list; name at least one column.")
            self.gather(source)
            return [self.column(item, role) for item in source]
        return [self.column(source, role)]

    def replicates(self, source: Any, role: str) -> list[Column]:
        """Return columns of replicate weights. A lazy frame's have the frame as their data."""
        if self.lazy is None:
            return self.columns(source, role)
        if self.lazy.replicates:
            return [Column(name, _title(role, name), self.lazy) for name in self.lazy.replicates]
        # They are not all columns of numbers. Reading the first that is not gives the reason.
        for name in source if self.is_several(source) and not is_frame(source) else [source]:
            dtype = self.lazy.schema.get(name) if is_name(name) else None
            if dtype is None or not dtype.is_numeric():
                self.column(name, role).numbers()
        raise ValueError(f"{role} must name columns of a numeric type in a lazy frame. Cast them.")

    def gather(self, names: Iterable[Any]) -> None:
        """Say which columns are about to be asked for, so that a lazy frame is read once."""
        if self.lazy is not None:
            self.lazy.collect(filter(is_name, names))

    def is_several(self, source: Any) -> bool:
        """Tell a list of columns from a list with one value a row."""
        if isinstance(source, pd.Index):
            source = source.tolist()
        if not isinstance(source, list | tuple):
            return is_frame(source)
        if not source or any(map(_is_series, source[:10])):
            return True
        if self._frame is None or not all(map(is_name, source)):
            return False
        if len(source) != self.n_rows:
            numbers = not any(isinstance(item, str) for item in source)
            return len(set(source)) == len(source) and (
                not numbers or set(source) <= set(self.names)
            )
        return len(set(source)) == len(source) and all(
            isinstance(item, str) and item in self.names for item in source
        )

    def numbers(self, source: Any, role: str, rows: Mask | None = None) -> Floats:
        """Read numbers that must be there on `rows`; other rows become 0."""
        return self.complete(self.column(source, role), rows)

    def complete(self, column: Column, rows: Mask | None = None) -> Floats:
        """Do the same for a column that has been looked up."""
        values, gaps = column.numbers_and_gaps(rows)
        if gaps is not None:
            self.require(gaps, column.title, rows)
        return values if rows is None else np.where(rows, values, 0.0)

    def labels(
        self,
        source: Any,
        role: str,
        rows: Mask | None = None,
        most: int | None = None,
        remedy: str = _REMEDY,
    ) -> Labels:
        """Read labels that must be there on `rows`; several columns are crossed."""
        columns = self.columns(source, role)
        factors = [c.labels() if most is None else c.categories(most) for c in columns]
        for factor in factors:
            self.require(factor.codes < 0, factor.title, rows, remedy)
        is_listed = isinstance(source, list | tuple) and len(factors) > 1
        found = crossed(f"{role} (columns {listing(source)})" if is_listed else role, factors)
        names = tuple([column.name for column in columns])
        return Labels(found.title, found.codes, found.levels, found.declared, names)

    def flags(self, source: Any, role: str, rows: Mask | None = None) -> Mask:
        """Read booleans that must be there on `rows`; a missing one is false."""
        column = self.column(source, role)
        values = column.flags()
        self.require(np.isnan(values), column.title, rows)
        flags: Mask = values == 1
        return flags

    def require(
        self, missing: Mask, title: str, rows: Mask | None = None, remedy: str = _REMEDY
    ) -> None:
        """Refuse missing values on `rows`, or anywhere if `rows` is None."""
        if rows is not None:
            missing = missing & rows
        if some(missing):
            self.refuse_empty_rows(missing)
            raise ValueError(
                f"{title} has {count(missing.sum(), 'missing value')}, the first in "
                f"row {missing.argmax()} (counting from 0). {remedy}"
            )

    def refuse_empty_rows(self, suspects: Mask, n_known: int = 1) -> None:
        """Refuse rows of `X` that hold nothing, if it has over `n_known` columns."""
        if self.lazy is not None:  # It would have to collect every column.
            return
        if len(self.names) <= n_known or len(set(self.names)) < len(self.names):
            return
        for name in self.names:
            try:
                column = to_column(name, "", self.native(name))
                suspects = suspects & (column.labels().codes < 0)
            except ValueError:  # It holds containers, so it is not empty.
                return
            if not suspects.any():
                return
        raise ValueError(
            f"{self.title} has {count(suspects.sum(), 'wholly empty row')}, the first "
            f"in row {suspects.argmax()} (counting from 0). Spreadsheets often add "
            "blank rows: drop them, as with data.dropna(how='all')."
        )

    def native(self, name: Any, role: str = "") -> Any:
        """Return a column as its own library holds it."""
        matches = self.names.count(name)
        if matches > 1:
            raise ValueError(f"{self.title} has {matches} columns named {show(name)}. Rename them.")
        if not matches:
            raise ValueError(f"{role} names the column {show(name)}, but {self._describe(name)}")
        if isinstance(self._frame, np.ndarray):
            return self._frame[:, name]
        if isinstance(self._frame, pd.DataFrame):
            if isinstance(name, str) and self._frame.columns.nlevels == 1:
                return self._frame[name]
            return self._frame.iloc[:, self.names.index(name)]
        if not hasattr(self._frame, "get_column"):
            return self._frame.column(name)
        series = self._frame.get_column(name)
        return series.to_native() if isinstance(series, nw.Series) else series

    def _describe(self, wanted: Any) -> str:
        """Say what columns there are, and why the wanted one may not be among them."""
        if self._frame is None:
            return f"{self.title} is None. Pass a frame, or one value a row."
        if isinstance(self._frame, np.ndarray):
            width = count(len(self.names), "column")
            return f"{self.title} is an array of {width}, which go by position, from 0."
        found = f"{self.title} has {listing(self.names, most=20)}."
        return found + _likely_cause(wanted, self.names)

    def _refuse_if_lazy(self, role: str) -> None:
        if self.lazy is not None:
            raise ValueError(
                f"{role} must name columns of X. A lazy frame has no fixed order, so values beside "
                "it cannot be paired with its rows: add them to the query as a column."
            )

    def _align(self, role: str, length: int, source: Any) -> None:
        self.given.add(role)
        if self.n_rows is None:
            if not length:
                raise ValueError(f"{role} has no rows.")
            self.n_rows = length
        if length != self.n_rows:
            raise ValueError(
                f"{role} has {count(length, 'value')}, but the sample has "
                f"{count(self.n_rows, 'row')}."
            )
        if not isinstance(source, pd.Series | pd.DataFrame):
            return
        if self._index is None:
            self._index = (role, source.index)
        elif not source.index.equals(self._index[1]):
            raise ValueError(
                f"The index of {role} differs from that of {self._index[0]}, in its "
                "labels or their order, so rows cannot be paired safely. Reindex one "
                "to the other, or pass .to_numpy() to pair them by position."
            )


def _title(role: str, name: Any) -> str:
    return f"{role} (column {show(name)})"


def _to_matrix(X: Any, title: str) -> np.ndarray:
    if isinstance(X, np.ma.MaskedArray):
        X = X.tolist()
    matrix = np.array(X, dtype=object) if isinstance(X, list | tuple) else None
    if matrix is None and hasattr(X, "__array__"):
        matrix = np.asarray(X)
    if matrix is None or matrix.ndim != 2:
        came = type(X).__name__ if matrix is None else f"shape {matrix.shape}"
        raise ValueError(
            f"{title} must be a data frame, an Arrow table, a dense 2-D array or "
            f"None; got {came}. Densify sparse data first. "
            "Reshape your data if it is one column. With no other columns, call fit(None, y)."
        )
    return matrix


def _likely_cause(wanted: Any, names: Sequence[Any]) -> str:
    texts = [str(name) for name in names]
    for separator in ";\t|,":
        if any(separator in text and str(wanted) in text for text in texts):
            return (
                " The file seems to have been read with the wrong separator: pass "
                f"sep={separator!r} to the reader (separator in polars)."
            )
    if any("\x00" in text or text.startswith(("ÿþ", "þÿ")) for text in texts):
        return " The file seems to be UTF-16: pass encoding='utf-16' to the reader."
    near = near_match(wanted, names)
    if near is not None:
        cause = "Names must match exactly, in case and spaces too."
        if str(near).startswith(("\ufeff", "ï»¿")):
            cause = "It starts with a byte-order mark: read with encoding='utf-8-sig'."
        return f" Did you mean {show(near)}? {cause}"
    unnamed = ("Unnamed: ", "_duplicated_", "__UNNAMED__")
    n_unnamed = sum(not text or text.startswith(unnamed) for text in texts)
    if 2 * n_unnamed >= len(texts) or len(texts) == 1:
        return (
            " If a title row was read as the header, pass skiprows= to the reader "
            "(skip_rows in polars)."
        )
    return ""
