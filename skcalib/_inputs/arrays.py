"""Series of other libraries, and lists, as NumPy arrays, pandas arrays or `Labels`."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcalib._inputs.labels import Labels, encode, from_dictionary

# Coding text through a dictionary pays only for more rows than this, of few levels.
_FEW_ROWS = 1000
# Up to this many rows, pandas codes polars' text before polars has woken its threads.
_FEW_TEXTS = 20_000
_WHOLE = {"Boolean", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))}


def convert(title: str, values: Any) -> tuple[Any, bool]:
    """Return the values in one of those forms, and whether their type was categorical."""
    library = type(values).__module__.partition(".")[0]
    if library == "narwhals":
        return convert(title, values.to_native())
    if library == "polars" and type(values).__name__ == "Series":
        if _needs_no_conversion(values):
            return values.to_numpy(), False
        if type(values.dtype).__name__ == "String" and len(values) < _FEW_TEXTS:
            return encode(title, values.to_numpy()), False
        return _from_narwhals(title, nw.from_native(values, series_only=True))
    if isinstance(values, pd.Series | pd.Index):
        values = values.values if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.api.extensions.ExtensionArray):
        if isinstance(values.dtype, pd.ArrowDtype):
            return _from_arrow(title, values.__arrow_array__())
        return values, isinstance(values, pd.Categorical)
    if library == "pyarrow" and hasattr(values, "null_count"):
        return _from_arrow(title, values)
    return _from_sequence(title, values), False


def _needs_no_conversion(series: Any) -> bool:
    """Say whether NumPy holds a polars series as it is. Wrapping it would slow a small fit."""
    kind = type(series.dtype).__name__
    if kind == "String":
        return len(series) < _FEW_ROWS
    return kind in ("Float64", "Float32") or (kind in _WHOLE and not series.has_nulls())


def _from_sequence(title: str, values: Any) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, list | tuple | range):
        # As objects, so that NumPy turns no number into text and rounds no label.
        values = np.fromiter(values, object, len(values))
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        came = f"shape {array.shape}" if array.ndim else f"a {type(values).__name__}"
        raise ValueError(f"{title} must be one value a row or the name of a column; got {came}.")
    return array


def _from_narwhals(title: str, series: Any) -> tuple[Any, bool]:
    dtype = series.dtype
    if dtype == nw.Enum:
        levels = np.array(dtype.categories, dtype=object)
        return from_dictionary(title, _enum_codes(series), levels, in_order=True), True
    if dtype == nw.Categorical:
        return _coded(title, series), True
    if dtype == nw.String and series[:20_000].n_unique() <= 5000:
        return _coded(title, series), False
    if dtype.is_nested() or dtype in (nw.Int128, nw.UInt128):
        return _from_sequence(title, series.to_list()), False
    if (dtype.is_integer() or dtype.is_boolean()) and series.null_count():
        # NumPy would make floats of these, which cannot hold every integer.
        masked = pd.arrays.BooleanArray if dtype.is_boolean() else pd.arrays.IntegerArray
        filled = series.fill_null(False if dtype.is_boolean() else 0)
        return masked(filled.to_numpy(), series.is_null().to_numpy()), False
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(zone).array, False
    return series.to_numpy(), False


def _coded(title: str, series: Any) -> Labels:
    levels = [level for level in series.unique().to_list() if level is not None]
    if not levels:
        return Labels(title, np.full(len(series), -1), np.array([], dtype=object))
    if series.implementation.is_polars():  # Several times quicker than the general way.
        codes = _enum_codes(series.cast(nw.Enum(levels)))
    else:
        replaced = series.replace_strict(levels, range(len(levels)), return_dtype=nw.Int64)
        codes = replaced.fill_null(-1).to_numpy()
    return from_dictionary(title, codes, np.array(levels, dtype=object), all_used=True)


def _enum_codes(series: Any) -> np.ndarray:
    """Return an Enum's codes, −1 for null. Only polars has the type, and narwhals hides them."""
    codes = series.to_native().to_physical().cast(int)
    return np.asarray((codes.fill_null(-1) if codes.has_nulls() else codes).to_numpy())


def _from_arrow(title: str, array: Any) -> tuple[Any, bool]:
    import pyarrow as pa  # type: ignore[import-untyped]

    kind = array.type
    if pa.types.is_dictionary(kind):
        return _from_arrow_dictionary(title, array), True
    if str(kind) in ("string", "large_string", "string_view"):
        # pandas codes Arrow's text without a Python object a row, but not as a view.
        text = array.cast(pa.large_string()) if str(kind) == "string_view" else array
        return pd.arrays.ArrowExtensionArray(text), False
    chunked = pa.chunked_array([array]) if isinstance(array, pa.Array) else array
    return _from_narwhals(title, nw.from_native(chunked, series_only=True))


def _from_arrow_dictionary(title: str, array: Any) -> Labels:
    """Read a dictionary of any type. Narwhals would give its nulls the first level."""
    whole = array.combine_chunks() if hasattr(array, "chunks") else array
    entries = encode(title, _from_arrow(title, whole.dictionary)[0])
    # An entry may be null, NaN or repeated; the others keep their order.
    codes, listed = pd.factorize(entries.codes)
    codes[entries.codes < 0] = -1
    positions = whole.indices.cast("int64").fill_null(-1).to_numpy()
    levels = entries.levels[listed] if entries.size else entries.levels
    rows = np.append(codes, -1)[positions]
    return from_dictionary(title, rows, levels, in_order=array.type.ordered)
