"""Run narwhals queries on a polars LazyFrame, a DuckDB relation or a Dask frame."""

from collections.abc import Callable, Iterable
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
from narwhals.dependencies import is_dask_dataframe, is_duckdb_relation, is_polars_lazyframe


def is_lazy(value: Any) -> bool:
    """Say whether `value` is a query whose rows an engine gives on request."""
    # The type's name settles it for a frame in memory, at a cost that a small fit can bear.
    kind = type(value)
    is_dask = kind.__name__ == "DataFrame" and kind.__module__.startswith("dask")
    if not (is_dask or kind.__name__ in ("LazyFrame", "DuckDBPyRelation")):
        return False
    native = nw.to_native(value, pass_through=True)
    return is_polars_lazyframe(native) or is_duckdb_relation(native) or is_dask_dataframe(native)


def as_float(name: Any) -> nw.Expr:
    """Return a column in double precision."""
    return nw.col(name).cast(nw.Float64)


class Engine:
    """The user's lazy frame. A DuckDB relation belongs to its connection, so a pickle omits it."""

    def __init__(self, X: Any) -> None:
        self.frame = nw.to_native(X, pass_through=True)

    def __getstate__(self) -> dict[str, Any]:
        return {"frame": None if is_duckdb_relation(self.frame) else self.frame}

    def schema(self) -> dict[Any, Any]:
        """Return each column's narwhals type."""
        frame = self.frame
        if is_dask_dataframe(frame):
            frame = pd.DataFrame({name: pd.Series(dtype=t) for name, t in frame.dtypes.items()})
        return dict(nw.from_native(frame).collect_schema())

    def count(self) -> int:
        """Count the rows."""
        if is_dask_dataframe(self.frame):
            return len(self.frame)
        return int(self.run((), lambda frame: frame.select(nw.len())).item())

    def run(self, names: Iterable[Any], query: Callable[[Any], Any]) -> nw.DataFrame[Any]:
        """Collect a `query`, which is a function of a narwhals frame and reads only `names`.

        Dask runs it on each partition, so a group of rows may come back in several parts. That
        spares Dask a graph with a node for each of hundreds of columns, which takes it longer to
        plan than to run. The query goes to the workers: it must not refer to collected columns.
        """
        if self.frame is None:
            raise ValueError(
                "This needs the replicate weights, but a DuckDB relation is not kept in a pickle "
                "or a copy. Pass the relation to a new fit, with this estimator as design=."
            )
        if not is_dask_dataframe(self.frame):
            is_polars = is_polars_lazyframe(self.frame)
            options = {"engine": "streaming"} if is_polars else {}
            found: nw.DataFrame[Any] = query(nw.from_native(self.frame)).collect(**options)
            return found

        def on_partition(part: pd.DataFrame) -> Any:
            # A selected column is a view, which would keep all of the partition in memory.
            return query(nw.from_native(part.reset_index(drop=True))).to_native().copy()

        columns = self.frame[list(dict.fromkeys(names))]
        whole = columns.map_partitions(on_partition, enforce_metadata=False).compute()
        found = nw.from_native(whole.reset_index(drop=True), eager_only=True)
        return found
