"""Covariates in the form that a scikit-learn model takes."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skcalib._inputs.column import Column
from skcalib._inputs.learners import parts
from skcalib._inputs.mappings import match_levels
from skcalib._inputs.options import as_list
from skcalib._inputs.table import Table, is_name
from skcalib._support.grouping import indicators
from skcalib._support.limits import BLOCK, MAX_CATEGORIES, MAX_HELD
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask


def covariate_names(covariates: Any) -> list[Any]:
    """Check the option that names one column or several."""
    names = list(covariates) if isinstance(covariates, list | tuple | pd.Index) else [covariates]
    if not names or not all(map(is_name, names)):
        raise ValueError("covariates must be the name of a column, or a list of names.")
    return names


@record
class Covariates:
    """Some rows' covariates, held as one number or one code a row and column."""

    columns: list[np.ndarray]
    #: Each column's number of levels; None for numbers.
    sizes: list[int | None]
    #: The same columns in their own types, for a model that encodes them itself.
    frame: pd.DataFrame | None
    is_sparse: bool

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def width(self) -> int:
        """The number of columns, with one for each level."""
        return sum(size or 1 for size in self.sizes)

    def part(self, rows: Mask | slice) -> "Covariates":
        """Return some of the rows."""
        frame = None if self.frame is None else self.frame[rows]
        return replace(self, columns=[column[rows] for column in self.columns], frame=frame)

    def centred(self) -> "Covariates":
        """Take each numeric column's mean from it."""
        pairs = zip(self.columns, self.sizes, strict=True)
        return replace(self, columns=[c if size else c - c.mean() for c, size in pairs])

    def inputs(self) -> Any:
        """Return what the model is given: the frame, or a matrix with an indicator a level."""
        if self.frame is not None:
            return self.frame
        pairs = list(zip(self.columns, self.sizes, strict=True))
        if self.is_sparse:
            blocks = [indicators(c, k) if k else sparse.csr_array(c[:, None]) for c, k in pairs]
            matrix = sparse.hstack(blocks, format="csr")
            # Built from its parts, it gets the 32-bit indices that trees need.
            return sparse.csr_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape)
        if len(self) * self.width > MAX_HELD:
            raise ValueError(
                f"covariates make {len(self):,} rows × {self.width:,} columns, and the model takes "
                f"no sparse input; the limit is {MAX_HELD:,} numbers. Merge levels, or encode "
                "them in a Pipeline."
            )
        blocks = [c[:, None] == np.arange(size) if size else c for c, size in pairs]
        return np.column_stack(blocks).astype(float, copy=False)

    def apply(self, predict: Callable[[Any], Any]) -> Floats:
        """Call `predict` on a block of rows at a time, so that indicators never fill memory."""
        step = max(BLOCK // (len(self.columns) if self.is_sparse else self.width), 1)
        blocks = (self.part(slice(start, start + step)) for start in range(0, len(self), step))
        return np.concatenate([np.asarray(predict(b.inputs()), dtype=float) for b in blocks])


@record
class Features:
    """Named columns, with the levels of those that are not numeric.

    A model that encodes columns itself gets them as a frame. Any other gets a matrix with
    one indicator a level, which is sparse if it is large and the model allows.
    """

    levels: dict[Any, list[Any] | None]
    #: The pandas type of each column that is categorical.
    categoricals: dict[Any, pd.CategoricalDtype]
    as_frame: bool
    is_sparse: bool

    @classmethod
    def find(cls, tables: Sequence[Table], covariates: Any, model: Any, n_rows: int) -> "Features":
        """Take the levels from the first table, for a model to be fitted on `n_rows`.

        A column is categorical if it is so in any of the tables.
        """
        names = covariate_names(covariates)
        levels: dict[Any, list[Any] | None] = dict.fromkeys(names)
        categoricals = {}
        for name in names:
            columns = [table.column(name, "covariates") for table in tables]
            declared = [column for column in columns if column.is_categorical]
            if not columns[0].is_numeric():
                levels[name] = columns[0].categories(MAX_CATEGORIES).plain_levels()
                if declared:
                    categoricals[name] = _categorical_type(declared[0], columns[0])
                else:  # A few numbers taken for categories do a working model no harm.
                    columns[0].refuse_numbers_as_text(warns=False)
        n_levels = sum(len(found) for found in levels.values() if found)
        as_frame = _takes_frame(model, n_levels > 0)
        is_large = n_rows * n_levels > 2 * BLOCK
        is_sparse = is_large and not as_frame and _input_tags(model).get("sparse", False)
        return cls(levels, categoricals, as_frame, is_sparse)

    def read(self, table: Table, rows: Mask | None = None) -> Covariates:
        """Read `rows` of a table."""
        chosen = slice(None) if rows is None else rows
        columns: list[np.ndarray] = []
        typed = {}
        for name, levels in self.levels.items():
            if levels is None:
                columns.append(table.numbers(name, "covariates", rows)[chosen])
                if self.as_frame:
                    typed[name] = _typed(table.column(name, "covariates"), chosen, columns[-1])
                continue
            labels = table.labels(name, "covariates", rows)
            codes = labels.codes[chosen]
            if self.as_frame:
                dtype = self._label_type(table, name, labels.levels)
                each = pd.Series(labels.levels, dtype=dtype)
                typed[name] = each.iloc[codes].reset_index(drop=True)
            else:
                positions = {level: float(i) for i, level in enumerate(levels)}
                needed = np.bincount(codes, minlength=labels.size) > 0
                found = match_levels(positions, labels, f"The fitted {labels.title}", needed)[0]
                codes = found.astype(np.intp)[codes]
            columns.append(codes)
        sizes = [None if levels is None else len(levels) for levels in self.levels.values()]
        frame = pd.DataFrame(typed) if self.as_frame else None
        return Covariates(columns, sizes, frame, self.is_sparse)

    def _label_type(self, table: Table, name: Any, levels: np.ndarray) -> Any:
        """Return the fitted categories, and then any new ones; or else the column's own type."""
        if name in self.categoricals:
            return _with_levels(self.categoricals[name], levels)
        dtype = table.pandas_dtype(name)
        return None if isinstance(dtype, pd.CategoricalDtype) else dtype


def _typed(column: Column, rows: Mask | slice, floats: Floats) -> Any:
    """Return a numeric column's rows in its own type, if that is a type for numbers."""
    if column.is_categorical or getattr(getattr(column.data, "dtype", None), "kind", "O") == "O":
        return floats.astype(bool) if column.is_boolean() else floats
    return column.data[rows]


def _categorical_type(declared: Column, widest: Column) -> pd.CategoricalDtype:
    if isinstance(declared.data, pd.Categorical):
        dtype = declared.data.dtype
    else:
        labels = declared.labels()
        order = slice(None) if labels.declared is None else labels.declared
        dtype = pd.CategoricalDtype(labels.levels[order], ordered=labels.declared is not None)
    return _with_levels(dtype, widest.labels().levels)


def _with_levels(dtype: pd.CategoricalDtype, levels: np.ndarray) -> pd.CategoricalDtype:
    new = pd.Index(levels).difference(dtype.categories, sort=False)
    return pd.CategoricalDtype(dtype.categories.append(new), dtype.ordered) if len(new) else dtype


def _input_tags(model: Any) -> dict[str, bool]:
    if model is None:  # The package's own models.
        return {"sparse": True}
    return asdict(get_tags(model).input_tags) if hasattr(model, "__sklearn_tags__") else {}


def _takes_frame(model: Any, has_labels: bool) -> bool:
    """Say whether the model is a pipeline, names columns, or wraps a pipeline that reads them."""
    if model is None or isinstance(model, Pipeline):
        return model is not None
    members = parts(model)
    named = (as_list(getattr(member, "categorical_features", None)) for member in members)
    if any(isinstance(name, str) and name != "from_dtype" for names in named for name in names):
        return True
    wraps_pipeline = any(isinstance(member, Pipeline) for member in members)
    return wraps_pipeline and (not has_labels or any(map(_may_encode, members)))


def _may_encode(part: Any) -> bool:
    """Say whether an estimator may read labels. Most of scikit-learn's read only numbers."""
    if not type(part).__module__.startswith("sklearn."):
        return True
    if any(hasattr(part, option) for option in ("transformers", "categorical_features", "kw_args")):
        return True  # ColumnTransformer, histogram boosting, FunctionTransformer
    return _input_tags(part).get("categorical", False)
