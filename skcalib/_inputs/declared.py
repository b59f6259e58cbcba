"""What a column's type declares about its categories: which there are, and whether in order."""

from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from skcalib._inputs.column import Column
from skcalib._inputs.labels import Labels, plain


def declared_categories(native: Any) -> list[Any]:
    """List the categories of a pandas categorical, a polars Enum or an ordered Arrow dictionary."""
    categories: Any = ()
    if isinstance(native, pd.Series) and isinstance(native.dtype, pd.ArrowDtype):
        native = native.array.__arrow_array__()
    if isinstance(native, pd.Series | pd.Categorical):
        categories = getattr(native.dtype, "categories", ())
    elif getattr(getattr(native, "type", None), "ordered", False):
        categories = native.combine_chunks().dictionary.drop_null().to_pylist()
    elif nw.dependencies.is_polars_series(native):
        dtype = nw.from_native(native, series_only=True).dtype
        categories = dtype.categories if isinstance(dtype, nw.Enum) else ()
    # Blank text counts as missing everywhere, so it is no category.
    return list(dict.fromkeys(plain(label) for label in categories if str(label).strip()))


def is_ordered(column: Column) -> bool:
    """Say whether the column holds numbers, or categories whose type says that they are ordered."""
    data = column.data
    if isinstance(data, Labels):
        return data.declared is not None
    return bool(data.ordered) if isinstance(data, pd.Categorical) else column.is_numeric()
