"""Read `targets` and the columns they name, and check that the two can agree."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skcalib._inputs.labels import Labels
from skcalib._inputs.mappings import match_levels, read_mapping, totals_hint
from skcalib._inputs.options import check_number, is_number
from skcalib._inputs.table import Table, is_name
from skcalib._support.grouping import members, some, sums
from skcalib._support.limits import MAX_CONSTRAINTS
from skcalib._support.messages import listing, show
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib.exceptions import CalibrationError

#: The label of the sum of weights, among the targets.
WEIGHT_SUM = "weight_sum"

# A share with two decimals is off by up to the first, and their sum seldom by more than the second.
_SHARE_ROUNDING, _MOST_ROUNDING = 0.005, 0.02
# Margins whose sums differ by less than this share agree.
_SAME_SIZE = 1e-10
_UNLABELLED = (
    "Fill them in, give them a level of their own, or leave those rows out of this margin with "
    "RakingCalibrator(missing_labels='skip')."
)


@record
class Margin:
    """A categorical target: its levels and their totals."""

    column: Any
    levels: list[Any]
    #: Each row's level. A row that lacks the label has -1, less its group if there are groups.
    codes: Codes
    totals: Floats
    #: Each level's name as the user's targets spell it, which may be 1.0 for the sample's 1.
    given_names: list[str]
    #: Each level's group of ``within``; None without groups.
    group: Codes | None = None

    @property
    def groups(self) -> Codes:
        """Each level's group; without ``within`` all are in the first."""
        return np.zeros(len(self.levels), dtype=np.intp) if self.group is None else self.group

    def shares(self) -> Floats:
        """Return groups × levels of target shares."""
        table = np.eye(self.groups.max() + 1)[:, self.groups] * self.totals
        return np.asarray(table / table.sum(axis=1, keepdims=True))


@record
class ColumnInGroup:
    """A numeric column in the rows of one group of ``within``, and zero in the others."""

    column: Any
    group: int
    name: str

    def __str__(self) -> str:
        return self.name


@record
class Quantity:
    """A numeric target: each row's value, and their total."""

    column: Any
    values: Floats
    total: float
    #: Its name as the user's targets spell it, if that is not the column's.
    given_name: str = ""
    group: int = 0


@record
class Targets:
    """All targets of a step, and the sum of weights that they fix, if any."""

    margins: list[Margin]
    quantities: list[Quantity]
    size: float | None
    #: Whether a row may lack a margin's label, and is then left out of that margin.
    skips_unlabelled: bool = False
    #: Whether the first margin is that of the groups of ``within``.
    is_within: bool = False

    @property
    def group_sizes(self) -> Floats:
        """The sum of weights in each group; without ``within``, in the whole sample."""
        return self.margins[0].totals if self.is_within else np.array([self.size], dtype=float)

    # These have one entry a target: each margin's levels, and then the quantities.

    def totals(self) -> Floats:
        """Return each target's total."""
        numeric = [quantity.total for quantity in self.quantities]
        return np.concatenate([*(margin.totals for margin in self.margins), numeric])

    def groups(self) -> Codes:
        """Return each target's group."""
        numeric = np.array([quantity.group for quantity in self.quantities], dtype=np.intp)
        return np.concatenate([*(margin.groups for margin in self.margins), numeric])

    def names(self) -> list[tuple[str, str]]:
        """Return each target's name in the report, and as the user gave it."""
        levels = [
            (target_name(margin.column, level), given)
            for margin in self.margins
            for level, given in zip(margin.levels, margin.given_names, strict=True)
        ]
        return levels + [(str(q.column), q.given_name or str(q.column)) for q in self.quantities]

    def classifications(self) -> list[tuple[str, Codes]]:
        """Return a title and the positions for each margin, in each group."""
        found, start = [], 0
        for margin in self.margins:
            by_group = members(margin.groups, len(self.group_sizes))
            found += [(f"targets[{show(margin.column)}]", start + rows) for rows in by_group]
            start += len(margin.levels)
        return found

    def scaled_to(self, size: float) -> "Targets":
        """Return the same shares and means for a population of another size."""
        assert self.size is not None
        growth = size / self.size
        margins = [replace(margin, totals=margin.totals * growth) for margin in self.margins]
        quantities = [replace(q, total=q.total * growth) for q in self.quantities]
        return replace(self, margins=margins, quantities=quantities, size=size)


def as_parts(value: Any) -> tuple[Any, ...]:
    """Return the parts of a crossed column or level; any other has one."""
    return value if isinstance(value, tuple) else (value,)


def target_name(column: Any, level: Any) -> str:
    """Label one level of a target, as the report does."""
    return f"{column}={level}"


def column_source(column: Any) -> Any:
    """Turn a key of `targets` into what `Table` reads: a tuple is several columns."""
    names = list(column) if isinstance(column, tuple) else [column]
    if not names or not all(map(is_name, names)):
        raise ValueError(
            "Each key of targets must be a column's name or position, or a tuple of "
            f"them; got {column!r}."
        )
    return names if isinstance(column, tuple) else column


def read_margin_labels(
    table: Table, column: Any, rows: Mask | None, *, skip: bool = False
) -> Labels:
    """Read a margin's column, or cross several. With `skip`, labels may be missing."""
    required = np.zeros(table.n_rows or 0, dtype=bool) if skip else rows
    return table.labels(column_source(column), "targets", required, MAX_CONSTRAINTS, _UNLABELLED)


def check_mapping(targets: Any) -> None:
    """Refuse known targets that are not a mapping."""
    if not isinstance(targets, Mapping):
        raise ValueError(
            "targets must map each column to its total or to {level: total}; got a "
            f"{type(targets).__name__}. A list of columns serves only with phase2=, "
            "where the first phase gives the totals."
        )


def check_width(width: int, column: Any) -> None:
    """Refuse more constraints than the limit."""
    if width > MAX_CONSTRAINTS:
        raise ValueError(
            f"With {show(column)}, targets make {width:,} "
            f"constraints; the limit is {MAX_CONSTRAINTS:,}. If that column is an ID "
            "or is continuous, it cannot be a margin. Otherwise merge levels."
        )


def read_known(
    table: Table, targets: Any, rows: Mask | None, *, lenient: bool, skip: bool = False
) -> Targets:
    """Read targets that the user gave. `lenient` admits levels with no sampled row.

    `skip` admits rows with no label.
    """
    check_mapping(targets)
    margins, quantities, width = [], [], 0
    for column, target in targets.items():
        title = f"targets[{show(column)}]"
        is_quantity = is_number(target) and not isinstance(column, tuple)
        check_width(width + (len(target) if hasattr(target, "__len__") else 1), column)
        if is_quantity:
            width += 1
            values = table.numbers(column_source(column), "targets", rows)
            quantities.append(Quantity(column, values, check_number(title, target)))
        else:
            mapping = read_mapping(target, title, as_parts(column))
            width += len(mapping)
            check_width(width, column)
            labels = read_margin_labels(table, column, rows, skip=skip)
            if skip:
                lacking = labels.codes < 0
                table.refuse_empty_rows(lacking if rows is None else lacking & rows, len(targets))
            margins.append(match_margin(column, labels, mapping, rows, lenient))
    return Targets(margins, quantities, None, skip)


def match_margin(
    column: Any, labels: Labels, mapping: dict[Any, float], rows: Mask | None, lenient: bool
) -> Margin:
    """Pair the levels that `rows` have with their totals. `lenient` admits levels with no row."""
    title = f"targets[{show(column)}]"
    codes = labels.codes
    if rows is not None:  # Only the levels of those rows count.
        sampled = np.bincount(codes[rows] + 1, minlength=labels.size + 1)[1:] > 0
        codes = np.where(rows, np.append(sampled.cumsum() - 1, -1)[codes], 0)
        labels = replace(labels, codes=codes, levels=labels.levels[sampled], declared=None)
    if not labels.size:
        raise ValueError(f"{labels.title} is missing in every row that has a weight.")
    check_width(labels.size, column)
    totals, spare = match_levels(mapping, labels, title)
    levels = labels.plain_levels()
    negative = [key for key, value in mapping.items() if value < 0]
    if negative:
        raise ValueError(f"{title} is negative for {listing(negative)}.")
    if some(totals == 0):
        raise CalibrationError(
            f"{title} is 0 for {listing([levels[i] for i in (totals == 0).nonzero()[0]])}"
            ", which the sample has rows in. Correct the target, or merge the level "
            "with another."
        )
    absent = {key: value for key, value in spare.items() if value > 0}
    if absent and not lenient:
        raise CalibrationError(
            f"{title} is above zero for {listing(list(absent))}, but no sampled row "
            f"with a weight has that level. Merge it with another level.{totals_hint(absent)}"
        )
    levels, given = [*levels, *absent], {level: level for level in mapping}
    names = [target_name(column, given[level]) for level in levels]
    return Margin(column, levels, codes, np.concatenate([totals, [*absent.values()]]), names)


def read_first_phase(
    table: Table, columns: list[Any], weights: Floats, rows: Mask | None, *, as_levels: bool
) -> Targets:
    """Estimate the targets from the first phase. Numbers are totals unless `as_levels`."""
    margins, quantities, width = [], [], 0
    first = weights > 0
    for column in columns:
        source = column_source(column)
        if (
            as_levels
            or isinstance(column, tuple)
            or not table.column(source, "targets").is_numeric()
        ):
            labels = read_margin_labels(table, column, first)
            if not (as_levels or isinstance(column, tuple)):
                table.column(source, "targets").refuse_numbers_as_text()
            width += labels.size
            check_width(width, column)
            totals = sums(labels.codes[first], weights[first], labels.size)
            mapping = dict(zip(labels.plain_levels(), totals, strict=True))
            margins.append(match_margin(column, labels, mapping, rows, lenient=False))
        else:
            values = table.numbers(source, "targets", first)
            quantities.append(Quantity(column, values, float(weights @ values)))
    return Targets(margins, quantities, float(weights.sum()))


def from_shares(targets: Targets, size: float) -> Targets:
    """Turn shares and means into totals for a population of `size`."""
    margins = []
    for margin in targets.margins:
        total = margin.totals.sum()
        check_share_sum(total, len(margin.totals), f"targets[{show(margin.column)}]")
        margins.append(replace(margin, totals=margin.totals * (size / total)))
    quantities = [replace(q, total=q.total * size) for q in targets.quantities]
    return replace(targets, margins=margins, quantities=quantities, size=size)


def check_share_sum(total: float, n_levels: int, title: str) -> None:
    """Refuse shares whose sum misses 1 by more than rounding."""
    if not _is_rounded(total, 1, n_levels):
        hint = " Divide percentages by 100." if _is_rounded(total, 100, 4) else ""
        raise ValueError(
            f"With target_scale='mean', the shares in {title} must add up to 1; they add up to "
            f"{total:.10g}.{hint}"
        )


def _is_rounded(total: float, whole: float, n_levels: int) -> bool:
    """Say whether shares rounded to two decimals could add up to `total`."""
    return bool(abs(total / whole - 1) <= min(_SHARE_ROUNDING * n_levels, _MOST_ROUNDING) + 1e-12)


def from_totals(
    targets: Targets, weight_sum: float | None, expected: float, *, lenient: bool
) -> Targets:
    """Settle the population's size, which the sample suggests is about `expected`."""
    sizes = {show(margin.column): float(margin.totals.sum()) for margin in targets.margins}
    for name, total in sizes.items():
        for whole, what in ((1, "shares"), (100, "percentages")):
            if _is_rounded(total, whole, 4) and (weight_sum or expected) > 2 * whole:
                raise ValueError(
                    f"targets[{name}] adds up to {total:.10g}, so it seems to hold "
                    f"{what}. Pass shares that add up to 1, and means for any numeric targets, "
                    "with target_scale='mean'. "
                    f"If these are totals, confirm it with weight_sum={total:.10g}."
                )
    if weight_sum is not None:
        sizes[WEIGHT_SUM] = weight_sum
    if not sizes:
        return targets
    size = weight_sum or sum(sizes.values()) / len(sizes)
    if lenient:
        return replace(targets, size=size)
    if max(sizes.values()) - min(sizes.values()) > _SAME_SIZE * size:
        shown = ", ".join(f"{name} {total:.12g}" for name, total in sizes.items())
        raise CalibrationError(
            f"The margins must add up to the same population size, but give {shown}. "
            "Correct them, or pass shares, and means for any numeric targets, with "
            "target_scale='mean' and weight_sum=."
        )
    # The sums differ by rounding at most; left in, that would fall on one level.
    margins = [
        Margin(m.column, m.levels, m.codes, m.totals * (size / m.totals.sum()), m.given_names)
        for m in targets.margins
    ]
    return Targets(margins, targets.quantities, size, targets.skips_unlabelled)
