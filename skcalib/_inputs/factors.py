"""One factor of a model as columns, and the products of factors that make an interaction.

A categorical factor with L levels has L columns in full, or L − 1 when it is *reduced* because
the model already holds their sum. Row i of an interaction holds every product of one column of
each factor, a[i, j] × b[i, k], at position j + k × (columns of a).
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skcalib._inputs.column import to_column
from skcalib._inputs.labels import Labels, plain
from skcalib._support.grouping import indicators
from skcalib._support.messages import count, listing
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats


@record
class Categorised:
    """What ``C()`` returns in a formula. The arguments are those of formulaic's ``C``."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


@record
class NumericFactor:
    """A factor of one column of numbers, or of several, such as a spline's."""

    name: str
    #: What tells its columns apart in their names; None for a single column.
    fields: list[Any] | None = None
    #: Whether its columns add up to a constant, and which of them goes when it is reduced.
    spans_intercept: bool = False
    dropped: Any = None

    def names(self, is_reduced: bool) -> list[str]:
        """Name its columns."""
        if self.fields is None:
            return [self.name]
        return [f"{self.name}[{self.fields[k]}]" for k in self._kept(is_reduced)]

    def read(self, values: Any, n_rows: int) -> Floats:
        """Return evaluated values as finite numbers, rows × columns."""
        values = getattr(values, "__wrapped__", values)  # formulaic wraps a transform's result.
        if isinstance(values, dict):
            values = np.array(list(values.values())).T
        _check_length(self.name, values, n_rows)
        try:
            numbers = np.asarray(values, dtype=float).reshape(n_rows, -1)
        except (TypeError, ValueError):
            raise ValueError(f"The term {self.name!r} must give numbers in every row.") from None
        if not np.isfinite(numbers).all():
            raise ValueError(
                f"The term {self.name!r} is infinite or undefined in some rows, as the log of 0 "
                "is. Change it, or set domain=."
            )
        return numbers

    def columns(self, numbers: Floats, is_reduced: bool) -> Any:
        """Return its columns, from what `read` gave."""
        return numbers[:, self._kept(True)] if is_reduced else numbers

    def _kept(self, is_reduced: bool) -> list[int]:
        fields = self.fields or ()
        return [k for k, field in enumerate(fields) if not (is_reduced and field == self.dropped)]


@record
class CategoricalFactor:
    """A factor of levels, coded against the first unless it has `contrasts` of formulaic's."""

    name: str
    levels: list[Any]
    contrasts: Any = None
    spans_intercept: bool = True

    def names(self, is_reduced: bool) -> list[str]:
        """Name its columns."""
        if is_reduced and len(self.levels) == 1:
            return []
        if self.contrasts is None:
            fields = self.levels[1:] if is_reduced else self.levels
            template = "{name}[T.{field}]" if is_reduced else "{name}[{field}]"
        else:
            fields = self.contrasts.get_coding_column_names(self.levels, reduced_rank=is_reduced)
            template = self.contrasts.get_factor_format(self.levels, reduced_rank=is_reduced)
        if len(set(map(str, fields))) < len(fields):  # Such as the number 1 and the text "1".
            fields = list(map(repr, fields))
        return [template.format(name=self.name, field=field) for field in fields]

    def read(self, values: Any, n_rows: int) -> Codes:
        """Return each row's position among the levels."""
        return level_positions(_labels(self.name, values, n_rows), self.levels)

    def columns(self, positions: Codes, is_reduced: bool) -> Any:
        """Return its columns, from what `read` gave."""
        full = indicators(positions, len(self.levels))
        if self.contrasts is None or (is_reduced and len(self.levels) == 1):
            return full[:, 1:] if is_reduced else full
        coding = self.contrasts.get_coding_matrix(self.levels, is_reduced, sparse=True)
        if coding.shape[0] != len(self.levels):
            raise ValueError(
                f"The contrasts of the term {self.name!r} need a row for each of its levels, "
                f"{listing(self.levels)}; they have {coding.shape[0]}."
            )
        return full @ sparse.csr_array(coding, dtype=float)


Factor = NumericFactor | CategoricalFactor


def learn_factor(name: str, values: Any, n_rows: int, *, is_column: bool = False) -> Factor:
    """Describe a factor from its values in the fitted rows.

    `is_column` says that they are one column's, whose whole numbers name levels as 2, not 2.0.
    """
    if isinstance(values, Categorised):
        levels = values.levels
        if levels is None:
            levels = used_levels(_labels(name, values, n_rows))
            if is_column and all(isinstance(v, float) and v.is_integer() for v in levels):
                levels = map(int, levels)
        levels = [plain(level) for level in levels]
        return CategoricalFactor(name, levels, _contrasts(values.contrasts), values.spans_intercept)
    metadata = getattr(values, "__formulaic_metadata__", None)
    if isinstance(values, dict | pd.DataFrame):
        fields = list(values)
    elif not isinstance(values, Labels) and np.ndim(values) == 2:
        fields = list(getattr(metadata, "column_names", None) or range(np.shape(values)[1]))
    elif _holds_labels(name, values, n_rows):
        return CategoricalFactor(name, used_levels(_labels(name, values, n_rows)))
    else:
        return NumericFactor(name)
    if metadata is None:
        return NumericFactor(name, fields)
    return NumericFactor(name, fields, metadata.spans_intercept, metadata.drop_field)


def _holds_labels(name: str, values: Any, n_rows: int) -> bool:
    if isinstance(values, Labels):
        return True
    _check_length(name, values, n_rows)
    column = to_column(name, f"The term {name!r}", getattr(values, "__wrapped__", values))
    return not column.is_numeric()


def _check_length(name: str, values: Any, n_rows: int) -> None:
    if np.shape(values)[:1] != (n_rows,):
        raise ValueError(f"The term {name!r} must give one value for each row.")


def _labels(name: str, values: Any, n_rows: int) -> Labels:
    if isinstance(values, Labels):
        return values
    if isinstance(values, Categorised):
        values = values.data
    _check_length(name, values, n_rows)
    labels = to_column(name, f"The term {name!r}", getattr(values, "__wrapped__", values)).labels()
    if labels.codes.min() < 0:
        raise ValueError(
            f"{labels.title} has no value in {count((labels.codes < 0).sum(), 'row')}, as when a "
            "mapping leaves out a level. Give every row a level, or set domain=."
        )
    return labels


def _contrasts(given: Any) -> Any:
    """Return formulaic's contrasts for the second argument of ``C()``."""
    if given is None:
        return None
    from formulaic.transforms import contrasts  # type: ignore[import-untyped]

    given = given() if isinstance(given, type) else given
    return given if isinstance(given, contrasts.Contrasts) else contrasts.CustomContrasts(given)


def used_levels(labels: Labels) -> list[Any]:
    """Return the levels that some row holds, in their declared order or else sorted."""
    is_used, levels = np.bincount(labels.codes, minlength=labels.size), labels.plain_levels()
    order = range(labels.size) if labels.declared is None else labels.declared
    return [levels[i] for i in order if is_used[i]]


def level_positions(labels: Labels, levels: Sequence[Any]) -> Codes:
    """Return each row's position in `levels`, and refuse a label that is not among them."""
    position = {level: i for i, level in enumerate(levels)}
    found: Codes = np.array([position.get(v, -1) for v in labels.plain_levels()])[labels.codes]
    if found.min() < 0:
        unseen = labels.levels[np.unique(labels.codes[found < 0])]
        raise ValueError(
            f"{labels.title} holds {listing(unseen)}, a level unseen when the model was fitted. "
            f"It has coefficients for {listing(levels)}, and none for an unseen level."
        )
    return found


def interact(blocks: Sequence[Any]) -> Any:
    """Return the products of the factors' columns: sparse if any factor's columns are."""
    if any(map(sparse.issparse, blocks)):
        return reduce(_sparse_products, map(sparse.csr_array, blocks))
    return reduce(lambda a, b: (b[:, :, None] * a[:, None, :]).reshape(len(a), -1), blocks)


def _sparse_products(a: Any, b: Any) -> Any:
    """Pair each stored entry of a row of `a` with each of the same row of `b`."""
    in_a, in_b = np.diff(a.indptr).astype(np.intp), np.diff(b.indptr)
    starts = np.append(0, np.cumsum(in_a * in_b))
    row = np.repeat(np.arange(a.shape[0]), in_a * in_b)
    from_b, from_a = np.divmod(np.arange(starts[-1]) - starts[row], in_a[row])
    from_a, from_b = from_a + a.indptr[row], from_b + b.indptr[row]
    columns = a.indices[from_a] + a.shape[1] * b.indices[from_b]
    shape = (a.shape[0], a.shape[1] * b.shape[1])
    return sparse.csr_array((a.data[from_a] * b.data[from_b], columns, starts), shape)
