"""What a table is about: its completed files, its items and its breakdowns."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skcalib._inputs.column import Column
from skcalib._inputs.declared import declared_categories
from skcalib._inputs.table import Table, is_frame, is_name
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Mask

# A column's name, a tuple of names to cross, or None for the whole domain.
Breakdown: TypeAlias = Any


class ItemType(Enum):
    """What an item's values are, which decides the statistics that suit it."""

    NUMBER = auto()
    FLAG = auto()
    CATEGORY = auto()


@record
class Item:
    """One variable of a table."""

    #: Its column, or the columns of its plausible values. The first one names it.
    columns: tuple[Any, ...]
    type: ItemType
    #: Whether every value is missing.
    is_empty: bool
    #: For each imputation, the rows that lack the item, as packed bits.
    gaps: tuple[bytes, ...]
    #: Whether it is a number that is only ever 0 or 1.
    is_zero_or_one: bool = False
    #: The categories that its type declares, chosen or not, in their order.
    declared: Sequence[Any] = ()

    @property
    def name(self) -> Any:
        """The name of its first column."""
        return self.columns[0]

    @property
    def imputed_names(self) -> tuple[Any, ...]:
        """Its column in each imputation."""
        return self.columns * (len(self.gaps) // len(self.columns))

    def missing_rows(self, imputation: int, table: Table) -> Mask:
        """Mark the rows that lack the item, in the order that the imputation's `table` has."""
        if table.lazy is not None:  # Its rows need not be in the order of `gaps`.
            return table.column(self.imputed_names[imputation], "y").labels().codes < 0
        bits = np.frombuffer(self.gaps[imputation], np.uint8)
        return np.unpackbits(bits, count=table.n_rows) > 0


def completed_files(X: Any) -> list[Any]:
    """Return the imputed files that `X` lists, or `X` alone."""
    if not (isinstance(X, list | tuple) and len(X) > 0 and all(map(is_frame, X))):
        return [X]
    if len(X) == 1:
        raise ValueError("A list as X must hold two or more imputations. Pass one frame as it is.")
    if len(set(sizes := [Table(file).n_rows for file in X])) > 1:
        raise ValueError(
            f"The completed frames must hold the same rows; they have {listing(sizes)}."
        )
    return list(X)


def read_items(files: Sequence[Any], y: Any, *, is_pooled: bool) -> list[Item]:
    """Read `y`. With one file and a pooling estimator, a list of names is plausible values."""
    entries = list(y) if isinstance(y, list | tuple | pd.Index) else [y]
    takes_lists = is_pooled and len(files) == 1
    is_list = [isinstance(entry, list | tuple | pd.Index) for entry in entries]
    if any(is_list) and not takes_lists:
        raise ValueError(
            "A list inside y holds an item's plausible values, which needs one frame as X and "
            "estimator=MultipleImputation(AutoInterval())."
        )
    if takes_lists and not any(is_list):
        entries, is_list = [entries], [True]
    groups = [tuple(e) if many else (e,) for e, many in zip(entries, is_list, strict=True)]
    names = [name for group in groups for name in group]
    if not (groups and all(groups) and all(map(is_name, names))) or len(set(names)) < len(names):
        raise ValueError("y must be the name of a column of X, or a list of different names.")
    if takes_lists and all(len(group) == 1 for group in groups):
        raise ValueError(
            "MultipleImputation needs two or more imputations: a list of completed frames as X, "
            "or two or more plausible values of an item in y."
        )
    tables = [Table(file) for file in files]
    for table in tables:
        table.gather(names)
    return [_read_item(tables, group) for group in groups]


def read_breakdowns(by: Any) -> list[Breakdown]:
    """Read `by`; the first breakdown is None, the whole domain."""
    listed = list(by) if isinstance(by, list | pd.Index) else [] if by is None else [by]
    names = [name for breakdown in listed for name in columns_of(breakdown)]
    if not all(map(is_name, names)) or () in listed or len(set(listed)) < len(listed):
        raise ValueError("by must be the name of a column of X, or a list of different names.")
    return [None, *listed]


def columns_of(breakdown: Breakdown) -> list[Any]:
    """Name the columns that a breakdown crosses."""
    return list(breakdown) if type(breakdown) is tuple else [breakdown]


def _read_item(tables: Sequence[Table], names: tuple[Any, ...]) -> Item:
    versions = [table.column(name, "y") for table in tables for name in names]
    types = set(map(_type_of, versions))
    if len(types) > 1:
        raise ValueError(
            f"The imputations of {listing(names)} differ in type. They must all be numbers, all "
            "booleans or all categories."
        )
    item_type = types.pop()
    is_category = item_type is ItemType.CATEGORY
    gaps, is_empty, is_zero_or_one = [], True, not is_category
    for column in versions:
        if is_category:
            is_missing = column.labels().codes < 0
        else:
            is_missing = np.isnan(values := column.floats())
            is_zero_or_one &= bool(((values == 0) | (values == 1) | is_missing).all())
        gaps.append(np.packbits(is_missing).tobytes())
        is_empty &= bool(is_missing.all())
    declared = declared_categories(tables[0].native(names[0])) if is_category else ()
    return Item(names, item_type, is_empty, tuple(gaps), is_zero_or_one, declared)


def _type_of(column: Column) -> ItemType:
    if column.is_boolean():
        return ItemType.FLAG
    if column.is_numeric():
        return ItemType.NUMBER
    column.refuse_numbers_as_text()
    return ItemType.CATEGORY
