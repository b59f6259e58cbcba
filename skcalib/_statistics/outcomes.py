"""Decide which rows each result is about, and what is measured on them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from skcalib._inputs.column import Column
from skcalib._inputs.labels import warn_of_lookalikes
from skcalib._inputs.sample import Sample
from skcalib._support.grouping import members, some, sums
from skcalib._support.limits import MAX_CATEGORIES, MAX_RESULTS
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask

MISSING = ("raise", "omit", "omit_each")
_OMIT = "Pass missing='omit' to leave those rows out of the domain; they stay in the design."


@record
class Domains:
    """Each row's domain, with `size` for a row in none. None: one domain of all rows."""

    groups: Codes | None
    size: int

    def total(self, values: Floats) -> Floats:
        """Add up `values` in each domain."""
        if self.groups is None:
            return np.add.reduce(values, keepdims=True)
        return sums(self.groups, values, self.size + 1)[:-1]

    def weighted_total(self, weights: Floats, values: Floats) -> Floats:
        """Add up `weights` × `values` in each domain."""
        return (
            np.array([weights.dot(values)]) if self.groups is None else self.total(weights * values)
        )

    def per_row(self, values: Floats) -> Floats:
        """Give each row its domain's value, or 0; the result may only broadcast."""
        return values if self.groups is None else np.append(values, 0.0).take(self.groups)

    def restrict(self, values: Floats, level: int) -> Floats:
        """Set `values` to zero outside one domain."""
        return values if self.groups is None else np.where(self.groups == level, values, 0.0)

    def inside(self, n_rows: int) -> Mask:
        """Mark the rows that are in some domain."""
        return np.ones(n_rows, dtype=bool) if self.groups is None else self.groups < self.size

    def codes(self, n_rows: int) -> Codes:
        """Return each row's domain, even where there is one for all."""
        return np.zeros(n_rows, dtype=np.intp) if self.groups is None else self.groups

    def rows(self) -> Sequence[Codes | slice]:
        """Return the positions of each domain's rows."""
        return [slice(None)] if self.groups is None else members(self.groups, self.size)

    def counts(self, n_rows: int) -> Codes:
        """Count each domain's rows."""
        if self.groups is None:
            return np.array([n_rows])
        return np.bincount(self.groups, minlength=self.size + 1)[:-1]


class Columns(Sequence[Floats]):
    """Numeric columns, and indicators that are made only when asked for."""

    def __init__(self, sources: list[tuple[Any, int | None]]) -> None:
        self._sources = sources

    def __len__(self) -> int:
        return len(self._sources)

    def __iter__(self) -> Iterator[Floats]:
        return map(self.__getitem__, range(len(self._sources)))

    def __getitem__(self, position: Any) -> Any:
        values, level = self._sources[position]
        return values if level is None else (values == level).astype(float)


@record
class Outcomes:
    """The outcome columns, zero where missing, and the rows of each result."""

    columns: Sequence[Floats]
    names: list[Any]
    #: Whether each column's type says that it is a flag.
    is_boolean: list[bool]
    #: Whether results have an axis for the columns.
    several: bool
    denominator: Floats | None
    #: The measured rows that have every outcome; None if all rows do.
    observed: Mask | None
    domains: Domains
    #: The labels of `by`, whose columns are `level_names`; None without it.
    levels: np.ndarray | None
    level_names: list[Any]
    n_omitted: int
    #: The positions of the columns, and of the levels, in a categorical's declared order.
    order: Sequence[int] = ()
    level_order: Codes | None = None
    #: The name of the column that each came from; none if they count rows.
    origins: Sequence[Any] = ()

    def covers(self, measured: Mask | None) -> bool:
        """Say whether the one domain holds every measured row."""
        groups = self.domains.groups
        if groups is None:
            return True
        inside = groups == 0
        return bool((inside if measured is None else inside[measured]).all())


def read_outcomes(
    sample: Sample,
    measured: Mask | None,
    *,
    missing: str,
    by_level: Callable[[Column], bool] | None = None,
    gaps: Sequence[tuple[str, Mask]] = (),
) -> Outcomes:
    """Read `y` and its companions.

    A column that `by_level` chooses gives an indicator for each level. `gaps` holds the titles
    of the statistic's other columns, and where they are missing.
    """
    gaps = [gap for gap in gaps if some(gap[1])]

    def numbers(column: Column) -> Floats:
        values, absent = column.numbers_and_gaps()
        if absent is None:
            return values.copy()
        gaps.append((column.title, absent))
        return np.where(absent, 0.0, values)

    sources: list[tuple[Any, int | None]] = []
    names: list[Any] = []
    origins: list[Any] = []
    is_boolean, order = [], []
    several = sample.several_y
    for column in sample.y:
        if by_level is not None and by_level(column):
            labels = column.categories(MAX_CATEGORIES)
            if not labels.size:
                raise ValueError(f"{column.title} is missing in every row.")
            warn_of_lookalikes(labels)
            gaps.append((column.title, labels.codes < 0))
            declared = range(labels.size) if labels.declared is None else labels.declared.tolist()
            order += [len(sources) + position for position in declared]
            codes = labels.codes.copy()
            sources += [(codes, level) for level in range(labels.size)]
            names += [
                (column.name, level) if sample.several_y else level
                for level in labels.plain_levels()
            ]
            is_boolean += [True] * labels.size
            several = True
        else:
            order.append(len(sources))
            sources.append((numbers(column), None))
            names.append(column.name)
            is_boolean.append(column.is_boolean())
        origins += [column.name] * (len(sources) - len(origins))
    check_size(1 if sample.by is None else sample.by.size, len(sources))
    denominator = None if sample.denominator is None else numbers(sample.denominator)
    observed = measured
    for _, absent in gaps:
        observed = _both(observed, ~absent)
    if sample.by is not None and sample.by.codes.min() < 0:
        gaps.append((sample.by.title, sample.by.codes < 0))
    inside, n_omitted = _select(sample, measured, gaps, missing)
    return Outcomes(
        columns=Columns(sources),
        names=names,
        is_boolean=is_boolean,
        several=several,
        denominator=denominator,
        observed=observed,
        domains=_domains(sample, inside),
        levels=None if sample.by is None else sample.by.levels,
        level_names=sample.by_names,
        n_omitted=n_omitted,
        order=order,
        level_order=None if sample.by is None else sample.by.declared,
        origins=origins,
    )


def check_size(n_levels: int, n_columns: int) -> None:
    """Refuse more results than the limit."""
    if n_levels * n_columns > MAX_RESULTS:
        raise ValueError(
            f"{n_levels:,} levels of by × {n_columns:,} columns or categories of y is past the "
            f"limit of {MAX_RESULTS:,} results. Is one of them an ID?"
        )


def _both(rows: Mask | None, others: Mask) -> Mask:
    return others if rows is None else rows & others


def _select(
    sample: Sample, inside: Mask | None, gaps: list[tuple[str, Mask]], missing: str
) -> tuple[Mask | None, int]:
    """Return the rows in the domain, and how many left it for a missing value."""
    if sample.domain is not None:
        flags = sample.domain.flags()
        gaps = [(sample.domain.title, np.isnan(flags)), *gaps]
        inside = _both(inside, flags != 0)
    n_omitted = 0
    for title, absent in gaps:
        absent = _both(inside, absent)
        if not absent.any():
            continue
        if missing == "raise":
            sample.table.require(absent, title, remedy=_OMIT)
        sample.table.refuse_empty_rows(absent, n_known=len(gaps))
        n_omitted += int(absent.sum())
        inside = _both(inside, ~absent)
    return inside, n_omitted


def _domains(sample: Sample, inside: Mask | None) -> Domains:
    if sample.by is None:
        if inside is None or inside.all():
            return Domains(None, 1)
        return Domains((~inside).astype(np.intp), 1)
    codes, size = sample.by.codes, sample.by.size
    if not size:
        raise ValueError(f"{sample.by.title} is missing in every row.")
    return Domains(codes.copy() if inside is None else np.where(inside, codes, size), size)
