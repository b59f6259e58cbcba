"""The coefficients of a contrast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skcalib._inputs.labels import plain
from skcalib._inputs.mappings import read_mapping
from skcalib._inputs.options import is_number
from skcalib._support.messages import listing
from skcalib._support.typing import Floats


def read_coefficients(coefficients: Any, index: pd.Index, shape: tuple[int, ...]) -> Floats:
    """Return a coefficient for each result, in `shape`; `index` labels the results."""
    if isinstance(coefficients, pd.DataFrame) and _is_by_outcome(coefficients, index):
        coefficients = coefficients.stack(future_stack=True).dropna()
    if isinstance(coefficients, Mapping | pd.Series) or hasattr(coefficients, "columns"):
        given = read_mapping(coefficients, "coefficients", index.names)
        mapping = {_flat(label): value for label, value in given.items()}
        if len(mapping) < len(given):
            raise ValueError("coefficients names a result more than once.")
        labels = [plain(label) for label in index]
        keys = [_flat(label) for label in labels]
        known = set(keys)
        unknown = [label for label in given if _flat(label) not in known]
        if unknown:
            raise ValueError(
                f"coefficients names {listing(unknown)}, but the results are {listing(labels)}."
            )
        table = np.array([mapping.get(key, 0.0) for key in keys])
    else:
        table = np.asarray(coefficients)
        if table.dtype.kind == "O" and all(map(is_number, table.flat)):
            table = table.astype(float)
        if table.shape not in (shape, (len(index),)) or table.dtype.kind not in "iuf":
            raise ValueError(
                "coefficients must be a mapping by label, or one number for each of "
                f"the {len(index)} results; got shape {table.shape} and type {table.dtype}."
            )
    if not (np.isfinite(table).all() and table.any()):
        raise ValueError("coefficients must be finite, and not all zero.")
    return table.astype(float).reshape(shape)


def _is_by_outcome(frame: pd.DataFrame, index: pd.Index) -> bool:
    """Say whether a frame has a column an outcome, one of which may itself be called y."""
    if index.nlevels != frame.index.nlevels + 1 or "y" not in frame.columns:
        return False
    return set(frame.columns) <= set(index.get_level_values(-1))


def _flat(label: Any) -> tuple[Any, ...]:
    """Take a label's parts out of their tuples: a share's holds its column and its level."""
    return sum(map(_flat, label), ()) if isinstance(label, tuple) else (label,)
