"""Targets as well-scaled regressors, for the sample and for rows to predict.

A numeric column x becomes (x − centre)/scale. The centre is its target mean where the sum of
weights is fixed, and otherwise 0; the scale is the root mean square of x − centre. That changes
no weight, and it lets columns of any size and offset share one tolerance.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skcalib._inputs.mappings import match_levels
from skcalib._inputs.table import Table
from skcalib._support.messages import show
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask
from skcalib._weighting.regressors import Regressors
from skcalib._weighting.tables import cross_margins_with_gaps
from skcalib._weighting.targets import (
    WEIGHT_SUM,
    ColumnInGroup,
    Targets,
    as_parts,
    read_margin_labels,
    target_name,
)

# A column that differs from its target mean by no more than this share is constant.
_ROUNDING = 1e-14


@record
class Auxiliaries:
    """What a calibration's columns are: a constant if any, each margin's levels, then numbers."""

    has_constant: bool
    margins: list[tuple[Any, list[Any]]]
    quantities: list[Any]
    centres: Floats
    scales: Floats
    #: Each margin's groups × levels of target shares, if a row may lack its label and then holds
    #: those of its group; else empty.
    shares: Sequence[Floats] = ()
    #: Whether the first margin is that of the groups of ``within``.
    is_within: bool = False

    @classmethod
    def build(
        cls, targets: Targets, n_rows: int, rows: Mask | None, *, constant: bool
    ) -> tuple["Auxiliaries", Regressors]:
        """Describe the targets' columns, which were read on `rows`; return their regressors."""
        size, quantities = targets.size, targets.quantities
        has_constant = (
            size is not None and (constant or not targets.margins) and not targets.is_within
        )
        centres, scales = np.empty(len(quantities)), np.empty(len(quantities))
        self = cls(
            has_constant,
            [(margin.column, margin.levels) for margin in targets.margins],
            [quantity.column for quantity in quantities],
            centres,
            scales,
            [margin.shares() for margin in targets.margins if targets.skips_unlabelled],
            targets.is_within,
        )
        numeric, n_read = self._blank(n_rows), n_rows if rows is None else np.count_nonzero(rows)
        for j, quantity in enumerate(quantities, -len(quantities)):
            centres[j] = centre = 0.0 if size is None else quantity.total / size
            column = np.subtract(quantity.values, centre, out=numeric[j])
            if rows is not None:
                column *= rows
            scale = math.sqrt(column.dot(column) / n_read)
            is_constant = scale <= _ROUNDING * abs(centre)
            scales[j] = 1 if is_constant else scale
            column *= 0 if is_constant else 1 / scale
        return self, self._regressors([margin.codes for margin in targets.margins], numeric)

    def read(self, table: Table) -> Regressors:
        """Build the same columns for other rows."""
        codes: list[Codes] = []
        for column, levels in self.margins:
            is_groups = self.is_within and not codes
            labels = read_margin_labels(
                table, column, None, skip=bool(self.shares) and not is_groups
            )
            positions = {level: float(i) for i, level in enumerate(levels)}
            found, _ = match_levels(positions, labels, f"targets[{show(column)}]")
            codes.append(np.append(found, -1).astype(np.intp)[labels.codes])
            if self.is_within:
                codes[-1] = np.where(codes[-1] < 0, -1 - codes[0], codes[-1])
        columns = [
            table.numbers(column.column, "targets") * (codes[0] == column.group)
            if isinstance(column, ColumnInGroup)
            else table.numbers(column, "targets")
            for column in self.quantities
        ]
        return self.of_values(codes, np.reshape(columns, (len(columns), table.n_rows or 0)))

    def of_values(self, codes: list[Codes], numeric: Floats) -> Regressors:
        """Build the columns from each margin's codes and the unscaled numeric columns."""
        scaled, centred = self._blank(numeric.shape[1]), numeric - self.centres[:, None]
        scaled[len(scaled) - len(numeric) :] = centred / self.scales[:, None]
        return self._regressors(codes, scaled)

    @property
    def names(self) -> list[str]:
        """A name for each column."""
        levels = [target_name(column, level) for column, levels in self.margins for level in levels]
        constant = [WEIGHT_SUM] if self.has_constant else []
        return [*constant, *levels, *map(str, self.quantities)]

    @property
    def columns(self) -> list[Any]:
        """The names of the sample's columns that have targets, crossed or not."""
        keys = [as_parts(key) for key, _ in self.margins]
        groups = keys[0] if self.is_within else ()  # They keep their sums, which is no target.
        numeric = [q.column if isinstance(q, ColumnInGroup) else q for q in self.quantities]
        return [name for key in keys for name in key if name not in groups] + numeric

    @property
    def n_counts(self) -> int:
        """How many columns come before the targets' numeric ones."""
        return self.has_constant + sum(len(levels) for _, levels in self.margins)

    @property
    def n_constant(self) -> int:
        """How many of the first columns add up to 1 in every row."""
        if self.has_constant or not self.margins:
            return int(self.has_constant)
        return len(self.margins[0][1])

    def scaled_targets(self, targets: Targets) -> Floats:
        """Return the targets of the regressors' columns."""
        scaled = [targets.size or 0.0] if self.has_constant else []
        for margin in targets.margins:
            scaled += margin.totals.tolist()
        if targets.size is not None:  # The numbers were centred on their targets.
            return np.array(scaled + [0.0] * len(self.quantities), dtype=float)
        return np.append(scaled, [quantity.total for quantity in targets.quantities] / self.scales)

    def scaled_totals(self, totals: Floats) -> Floats:
        """Turn each column of totals in the user's units into totals of the regressors."""
        split = self.n_counts
        sizes = totals[: self.n_constant].sum(axis=0)
        numeric = (totals[split:] - np.outer(self.centres, sizes)) / self.scales[:, None]
        return np.vstack([totals[:split], numeric])

    def original_totals(self, totals: Floats) -> Floats:
        """Put totals of the regressors' columns back in the user's units."""
        split = self.n_counts
        size = totals[: self.n_constant].sum()
        numeric = totals[split:] * self.scales + self.centres * size
        return np.concatenate([totals[:split], numeric])

    def original_coefficients(self, coef: Floats) -> Floats:
        """Put coefficients on the regressors' columns back in the user's units."""
        split = self.n_counts
        coef = np.concatenate([coef[:split], coef[split:] / self.scales])
        coef[: self.n_constant] -= coef[split:] @ self.centres
        return coef

    def _blank(self, n_rows: int) -> Floats:
        """Make room for the numeric columns. Without margins, the constant is the first of them."""
        n_ones = int(self.has_constant and not self.margins and bool(self.quantities))
        numeric = np.empty((n_ones + len(self.quantities), n_rows))
        numeric[:n_ones] = 1
        return numeric

    def _regressors(self, codes: list[Codes], numeric: Floats) -> Regressors:
        if len(numeric) and not codes:
            return Regressors.of_numbers(numeric)
        if self.shares and any(c.min() < 0 for c in codes):
            constant = [(np.zeros_like(codes[0]), np.ones((1, 1)))] if self.has_constant else []
            shared = [*constant, *zip(codes, self.shares, strict=True)]
            return Regressors(*cross_margins_with_gaps(shared), numeric)
        margins = [(c, len(m[1])) for c, m in zip(codes, self.margins, strict=True)]
        if self.has_constant:
            margins.insert(0, (np.zeros(numeric.shape[1], dtype=np.intp), 1))
        return Regressors.of_margins(margins, numeric)
