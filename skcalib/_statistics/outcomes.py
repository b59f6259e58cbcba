"""Decide which rows each result is about, and what is measured on them.

Every array has one value a row of the whole sample. No row is ever removed: one that is outside
``domain``, unmeasured, or omitted for a missing value is merely in no domain, and so still counts
as a sampled row in the variance.
"""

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
_OMIT_EVERYWHERE = (
    "This statistic uses y outside the domain too. Pass missing='omit' to leave those rows out "
    "of it; they stay in the design."
)


@record
class Domains:
    """Each row's domain, with `size` for a row in none. None: one domain of all rows."""

    groups: Codes | None
    size: int

    def total(self, values: Floats | Mask) -> Floats:
        """Add up `values` in each domain; for a mask, count its rows."""
        if self.groups is None:
            return np.asarray(np.add.reduce(values, dtype=float, keepdims=True))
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
    #: Whether "omit_each" will go on to fit each column on the rows that it has. These rows,
    #: which have every column, then give only the labels: a statistic must not complain of them.
    is_provisional: bool = False
    #: Whether the columns were worked out from their origins, as a poverty flag is from income.
    #: A target for an origin's total then does not fix them.
    is_derived: bool = False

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
    all_rows: bool = False,
) -> Outcomes:
    """Read `y`, `denominator`, `domain` and `by`.

    A column that `by_level` chooses gives an indicator for each level. `gaps` holds the titles
    of the statistic's other columns, and where they are missing. A missing or infinite value
    matters only inside a domain, unless the statistic needs `y` in `all_rows`.
    """
    reader = _Reader([gap for gap in gaps if some(gap[1])])
    has_levels = False
    for column in sample.y:
        if by_level is not None and by_level(column):
            reader.add_indicators(column, is_qualified=sample.several_y)
            has_levels = True
        else:
            reader.add_numbers(column)
    check_size(1 if sample.by is None else sample.by.size, len(reader.sources))
    denominator = None if sample.denominator is None else reader.numbers(sample.denominator)
    observed = measured
    for _, is_unusable in (*reader.gaps, *reader.huge):
        observed = _both(observed, ~is_unusable)

    needed, n_omitted, gaps = measured, 0, reader.gaps
    if all_rows:
        needed, n_omitted = _omit(sample, measured, gaps, missing, _OMIT_EVERYWHERE)
    inside = needed
    if sample.domain is not None:
        flags = sample.domain.flags()
        gaps = [(sample.domain.title, np.isnan(flags)), *gaps]
        inside = _both(inside, flags != 0)
    if sample.by is not None and sample.by.codes.min() < 0:
        gaps = [*gaps, (sample.by.title, sample.by.codes < 0)]
    inside, n_left_domain = _omit(sample, inside, gaps, missing, _OMIT)
    n_omitted += n_left_domain
    for column, is_huge in reader.huge:
        column.refuse_huge(is_huge, needed if all_rows else inside)
    return Outcomes(
        columns=Columns(reader.sources),
        names=reader.names,
        is_boolean=reader.is_boolean,
        several=sample.several_y or has_levels,
        denominator=denominator,
        observed=observed,
        domains=_domains(sample, inside),
        levels=None if sample.by is None else sample.by.levels,
        level_names=sample.by_names,
        n_omitted=n_omitted,
        order=reader.order,
        level_order=None if sample.by is None else sample.by.declared,
        origins=reader.origins,
        is_provisional=missing == "omit_each" and n_omitted > 0 and len(sample.y) > 1,
    )


class _Reader:
    """Gathers the fields of `Outcomes` a column at a time, and the rows that cannot be used."""

    def __init__(self, gaps: list[tuple[str, Mask]]) -> None:
        #: The title of each column that has missing values, and their rows.
        self.gaps = gaps
        #: Each column that has values too large to compute with, and their rows.
        self.huge: list[tuple[Column, Mask]] = []
        self.sources: list[tuple[Any, int | None]] = []
        self.names: list[Any] = []
        self.origins: list[Any] = []
        self.is_boolean: list[bool] = []
        self.order: list[int] = []

    def numbers(self, column: Column) -> Floats:
        """Return a copy of the values, with 0 for those that cannot be used."""
        values, is_missing, is_huge = column.screened()
        if is_missing is not None:
            self.gaps.append((column.title, is_missing))
        if is_huge is not None:
            self.huge.append((column, is_huge))
        return values

    def add_numbers(self, column: Column) -> None:
        """Add one outcome."""
        self.order.append(len(self.sources))
        self.sources.append((self.numbers(column), None))
        self.names.append(column.name)
        self.origins.append(column.name)
        self.is_boolean.append(column.is_boolean())

    def add_indicators(self, column: Column, *, is_qualified: bool) -> None:
        """Add an outcome for each level, named (column, level) if `is_qualified`."""
        labels = column.categories(MAX_CATEGORIES)
        if not labels.size:
            raise ValueError(f"{column.title} is missing in every row.")
        warn_of_lookalikes(labels)
        self.gaps.append((column.title, labels.codes < 0))
        declared = range(labels.size) if labels.declared is None else labels.declared.tolist()
        self.order += [len(self.sources) + position for position in declared]
        codes = labels.codes.copy()
        self.sources += [(codes, code) for code in range(labels.size)]
        levels = labels.plain_levels()
        self.names += [(column.name, level) for level in levels] if is_qualified else levels
        self.origins += [column.name] * labels.size
        self.is_boolean += [True] * labels.size


def check_size(n_levels: int, n_columns: int) -> None:
    """Refuse more results than the limit."""
    if n_levels * n_columns > MAX_RESULTS:
        raise ValueError(
            f"{n_levels:,} levels of by × {n_columns:,} columns or categories of y is past the "
            f"limit of {MAX_RESULTS:,} results. Is one of them an ID?"
        )


def _both(rows: Mask | None, others: Mask) -> Mask:
    return others if rows is None else rows & others


def _omit(
    sample: Sample, rows: Mask | None, gaps: Sequence[tuple[str, Mask]], missing: str, remedy: str
) -> tuple[Mask | None, int]:
    """Return those of `rows` that have no gap, and count the others; or refuse a gap."""
    n_omitted = 0
    for title, is_missing in gaps:
        is_missing = _both(rows, is_missing)
        if not is_missing.any():
            continue
        if missing == "raise":
            sample.table.require(is_missing, title, remedy=remedy)
        sample.table.refuse_empty_rows(is_missing, n_known=len(gaps))
        n_omitted += int(is_missing.sum())
        rows = _both(rows, ~is_missing)
    return rows, n_omitted


def _domains(sample: Sample, inside: Mask | None) -> Domains:
    if sample.by is None:
        if inside is None or inside.all():
            return Domains(None, 1)
        return Domains((~inside).astype(np.intp), 1)
    codes, size = sample.by.codes, sample.by.size
    if not size:
        raise ValueError(f"{sample.by.title} is missing in every row.")
    return Domains(codes.copy() if inside is None else np.where(inside, codes, size), size)
