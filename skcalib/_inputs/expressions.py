"""Evaluate one factor of a formula, such as ``np.log(pay)``, in the fitted rows or in others.

Whatever a factor learns from the fitted rows, such as a spline's knots or ``x.mean()``, is stored
and used again for other rows. The code that is run comes from `rewriting.py`.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcalib._inputs.factors import Categorised
from skcalib._support.limits import MAX_COEFFICIENTS, check_model_size
from skcalib._support.records import record

#: What a factor learned from the fitted rows, by the number of the part of its code that did.
Learned = dict[int, Any]

# formulaic's transforms whose arguments say how many columns they make.
BASIS_TRANSFORMS = ("bs", "cc", "cr", "cs", "poly")
_NUMERIC_TYPES = ("integer", "floating", "mixed-integer-float", "boolean")
# How many rows are evaluated again, to see whether a row's value depends on the others.
_ROWS_CHECKED = 101


@record
class Expression:
    """One factor of a formula, or one column of a list of covariates."""

    #: As it appears in the coefficients' names.
    name: str
    #: The columns that it reads, in the order in which `code` numbers them.
    columns: tuple[Any, ...]
    #: The rewritten code; None if the factor is its one column.
    code: str | None = None
    #: Whether it is ``C(column)``, with or without options.
    is_categorised_column: bool = False
    #: Whether it is a call of a spline or a polynomial.
    is_basis: bool = False
    #: Each column with a constant that it is tested against, as in ``sex == 'M'``.
    comparisons: tuple[tuple[str, Any], ...] = ()

    def fit(self, columns: Sequence[pd.Series], n_rows: int) -> tuple[Any, Learned, bool]:
        """Return the values, what was learned, and whether a row's value needs no other row."""
        run = _Run({}, n_rows, is_fitting=True)
        values = self._execute(run, columns)
        return values, run.learned, self._is_by_row(run, columns)

    def evaluate(self, columns: Sequence[pd.Series], n_rows: int, learned: Learned) -> Any:
        """Return the values in other rows."""
        return self._execute(_Run(learned, n_rows), columns)

    def least_width(self, columns: Sequence[pd.Series], n_rows: int) -> int:
        """Return the columns that a spline or polynomial has at least, without making them."""
        try:
            self._execute(_Run({}, n_rows, is_sizing=True), columns)
        except _Width as width:
            return int(width.args[0])
        return 1

    def _execute(self, run: "_Run", columns: Sequence[pd.Series]) -> Any:
        namespace = {
            **transforms(),
            "C": Categorised,
            "hashed": _hashed,
            "_run": run,
            "_columns": columns,
        }
        try:
            with np.errstate(all="ignore"):  # Values that are not finite are refused later.
                return eval(str(self.code), namespace)
        except _Width:
            raise
        except Exception as error:
            hint = " Write a power as **, not ^." if "^" in str(self.code) else ""
            raise ValueError(
                f"The term {self.name!r} cannot be evaluated: {error}{hint}"
            ) from error

    def _is_by_row(self, fitted: "_Run", columns: Sequence[pd.Series]) -> bool:
        """Evaluate a few rows again by themselves, and compare every part of the code.

        Comparing the parts finds the rank in ``x.rank() > 10``, whose result may agree by
        chance. A cap or a floor shows in the rows with the extreme values.
        """
        if not fitted.parts:
            return True
        singles = {0, fitted.n_rows - 1}
        for column in columns:
            if column.dtype.kind == "f":
                singles |= {int(column.argmin()), int(column.argmax())}
        spaced = np.arange(fitted.n_rows)[:: -max(fitted.n_rows // _ROWS_CHECKED, 2)]
        for rows in (spaced, *(np.array([row]) for row in singles)):
            again = _Run(fitted.learned, len(rows))
            try:
                self._execute(again, [c.iloc[rows].reset_index(drop=True) for c in columns])
            except ValueError:
                return False
            for number in fitted.parts.keys() & again.evaluated:
                if not _agree(np.asarray(fitted.parts[number])[rows], again.parts.get(number)):
                    return False
        return True


def _agree(expected: np.ndarray, found: Any) -> bool:
    found = np.asarray(found)
    if found.shape != expected.shape:
        return False
    if found.dtype.kind == expected.dtype.kind == "f":
        return bool(np.allclose(found, expected, rtol=1e-9, atol=0, equal_nan=True))
    is_present = pd.notna(expected)
    return np.array_equal(is_present, pd.notna(found)) and np.array_equal(
        expected[is_present], found[is_present]
    )


class _Width(Exception):
    """Stops an evaluation as soon as the width of its spline or polynomial is known."""


class _Run:
    """One evaluation of a factor. The rewritten code calls these methods."""

    def __init__(
        self, learned: Learned, n_rows: int, *, is_fitting: bool = False, is_sizing: bool = False
    ) -> None:
        self.learned, self.n_rows = learned, n_rows
        self.is_fitting, self.is_sizing = is_fitting, is_sizing
        #: The parts that were computed, and the values of those that have one a row.
        self.evaluated: set[int] = set()
        self.parts: dict[int, Any] = {}

    def part(self, number: int, compute: Callable[[], Any]) -> Any:
        """Compute a part that may look across rows. A summary of the fitted rows is kept."""
        if number in self.learned:
            return self.learned[number]
        value = compute()
        self.evaluated.add(number)
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.Categorical):
            shape = value.shape
        elif isinstance(value, list | tuple):
            shape = (len(value),)
        elif pd.api.types.is_scalar(value):
            shape = ()
        else:  # Such as x.str or x.groupby(g), which the next part uses.
            return value
        if shape[:1] == (self.n_rows,):
            self.parts[number] = value
        elif self.is_fitting and self.n_rows not in shape and np.prod(shape) <= MAX_COEFFICIENTS:
            self.learned[number] = value
        return value

    def transform(self, number: int, name: str, /, *args: Any, **options: Any) -> Any:
        """Call one of formulaic's transforms that keep a state."""
        function = transforms()[name]
        args = tuple(map(self.number, args))
        if name in BASIS_TRANSFORMS:
            width = _declared_width(function, args, options)
            if self.is_sizing:
                raise _Width(width)
            check_model_size(width)
        return function(*args, _state=self.learned.setdefault(number, {}), **options)

    @staticmethod
    def number(value: Any) -> Any:
        """Turn booleans into 0 and 1. NumPy would add them by "or"."""
        is_boolean = getattr(getattr(value, "dtype", None), "kind", "") == "b"
        return value.astype(np.int64) if is_boolean else value

    @staticmethod
    def truth(value: Any) -> Any:
        """Turn 0 and 1 into booleans, since every numeric column is read as floats."""
        is_float = getattr(getattr(value, "dtype", None), "kind", "") == "f"
        return value.astype(bool) if is_float and np.isin(value, (0, 1)).all() else value

    @staticmethod
    def recoded(value: Any) -> Any:
        """Return labels that were mapped to numbers as numbers; pandas keeps them categorical."""
        categories = getattr(getattr(value, "dtype", None), "categories", None)
        if categories is None or categories.inferred_type not in _NUMERIC_TYPES:
            return value
        return value.astype(object).infer_objects()


def transforms() -> Mapping[str, Any]:
    """Return what formulaic lets a formula use, by name. It is slow to import."""
    from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]

    return TRANSFORMS  # type: ignore[no-any-return]


def _declared_width(function: Any, args: Sequence[Any], options: Mapping[str, Any]) -> int:
    given = inspect.signature(function).bind_partial(*args, **options).arguments
    knots = given.get("knots")
    n_knots = len(knots) if isinstance(knots, Collection) else 0
    return int(max(given.get("df") or 1, given.get("degree") or 1, n_knots))


def _hashed(
    data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False
) -> Categorised:
    check_model_size(levels)
    buckets = np.asarray(transforms()["hashed"](data, levels))
    return Categorised(buckets, contrasts, range(levels), spans_intercept)
