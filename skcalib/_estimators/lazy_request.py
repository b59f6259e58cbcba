"""Collect, in one read of a lazy frame, the columns that a request names.

A column that is missed here is collected when it is asked for, at the cost of another read.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from skcalib._estimators.request import Request
from skcalib._inputs.engines import is_lazy
from skcalib._inputs.lazy import LazyRows
from skcalib._inputs.rows import Rows

# The options of steps and statistics that can name many columns, and those that hold a statistic.
_COLUMN_OPTIONS = ("targets", "covariates", "classes")
_NESTED_OPTIONS = ("statistic", "model")
# A name in a formula: between backticks, or a word that is not a function being called.
_FORMULA_NAME = re.compile(r"`([^`]+)`|\b([^\W\d]\w*)\b(?!\s*\()")


def collect_named(request: Request, earlier: Rows | LazyRows | None) -> Request:
    """Put `LazyRows` in place of a lazy `X`. `earlier` holds the rows of ``design=``."""
    if earlier is not None and is_lazy(request.X) != isinstance(earlier, LazyRows):
        raise ValueError(
            "design= cannot pair the rows of a lazy frame with rows in memory, since a query has "
            "no fixed order. Give the design and this fit the same kind of X."
        )
    if not is_lazy(request.X):
        return request
    arguments = {**request.keywords, "y": request.y}
    if not isinstance(arguments.pop("joint_probabilities", ""), str):
        raise ValueError(
            "joint_probabilities go by the order of the rows, which a lazy frame does not fix. "
            "Collect it first."
        )
    rows = LazyRows(request.X)
    replicates = arguments.pop("replicate_weights", [])
    replicates = list(replicates) if isinstance(replicates, list | tuple | pd.Index) else []
    names = [name for argument in arguments.values() for name in _listed(argument)]
    for member in (*request.steps, request.last):
        names += _named_by_options(member, rows)
    if isinstance(earlier, LazyRows):
        rows.resume(earlier, names)
    else:
        # If one is no column of numbers, `Table.replicates` will say so.
        dtypes = [rows.schema.get(name) if isinstance(name, str) else None for name in replicates]
        are_numbers = all(dtype is not None and dtype.is_numeric() for dtype in dtypes)
        rows.begin(names, replicates if are_numbers else ())
    return replace(request, X=rows)


def _listed(argument: Any) -> Iterator[str]:
    """Yield the text in an argument, and in the lists and tuples inside it."""
    if isinstance(argument, str):
        yield argument
    elif isinstance(argument, list | tuple | pd.Index):
        for item in argument:
            yield from _listed(item)


def _named_by_options(member: Any, rows: LazyRows) -> Iterator[str]:
    """Yield the columns that a step, an interval or a statistic names in its options."""
    options = getattr(member, "__dict__", {})
    for value in map(options.get, _COLUMN_OPTIONS):
        if isinstance(value, str) and value not in rows.schema:
            yield from (quoted or word for quoted, word in _FORMULA_NAME.findall(value))
        else:
            yield from _listed(list(value) if isinstance(value, Mapping) else value)
    for name in _NESTED_OPTIONS:
        if name in options:
            yield from _named_by_options(options[name], rows)
