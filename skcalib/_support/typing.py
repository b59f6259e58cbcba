"""Names for what users pass in, and for the kinds of array that the package passes around."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from narwhals.typing import IntoDataFrame, IntoFrame, IntoSeries
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Codes: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# Floats, counts or a mask: anything that can be added up.
Numbers: TypeAlias = NDArray[Any]

# A SciPy sparse array.
Sparse: TypeAlias = Any

# A float for one result, an array for several.
Result: TypeAlias = float | Floats

# The chance that one limit misses: the same for all results, or one for each.
Tail: TypeAlias = Any

# A pandas or polars frame, an Arrow table, a lazy frame or a 2-D array.
Frame: TypeAlias = pd.DataFrame | IntoFrame | ArrayLike
# A column's name, or its position in an array.
Name: TypeAlias = str | int
Names: TypeAlias = Name | Sequence[Name]
# A column of `X` by name, or one value a row.
ColumnLike: TypeAlias = Name | pd.Series | IntoSeries | ArrayLike
ColumnsLike: TypeAlias = ColumnLike | Sequence[ColumnLike] | Frame
# A number for each level: of a margin, a stratum or a result.
ByLevel: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame | IntoDataFrame
# Each column's total or totals by level; or the columns to take from a first phase.
TargetsLike: TypeAlias = Mapping[Any, float | ByLevel] | list[Any]
# A coefficient for each result, or a function of them all.
ContrastLike: TypeAlias = ByLevel | ArrayLike | Callable[[pd.Series], float]
Probabilities: TypeAlias = float | Sequence[float]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
