"""A calibration's rows × p matrix X, which is never built in full, and its normal equations.

Rows with the same level in every margin form a *cell*, and have the same indicators. So
X = [table[cell] | numeric′], where `table` is cells × indicator columns and `numeric` is numeric
columns × rows. Products with X then cost one pass over the rows and one over the cells.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from skcalib._support.grouping import indicators, members, sums
from skcalib._support.records import record
from skcalib._support.symmetric import SymmetricSystem
from skcalib._support.typing import Codes, Floats, Sparse
from skcalib._weighting.tables import CellMatrix, Grid, cross_margins

# Rows taken at a time, so that a weighted copy stays in the processor's cache.
_CHUNK = 8192


@record
class Regressors:
    """A rows × p matrix: first the columns constant within cells, then numeric ones."""

    #: Each row's cell; None where the rows are the cells.
    cell: Codes | None
    #: Cells × columns; None if there are no such columns.
    table: CellMatrix | Grid | None
    #: Columns × rows.
    numeric: Floats

    @classmethod
    def of_numbers(cls, columns: Sequence[Floats] | Floats) -> "Regressors":
        """Build X from numeric columns alone."""
        return cls(None, None, np.asarray(columns))

    @classmethod
    def of_constant(cls, n_rows: int) -> "Regressors":
        """Build X as one column of ones."""
        return cls(None, None, np.ones((1, n_rows)))

    @classmethod
    def of_margins(cls, margins: Sequence[tuple[Codes, int]], numeric: Floats) -> "Regressors":
        """Build X from each margin's codes and number of levels, and the numeric columns."""
        if not margins:
            return cls(None, None, numeric)
        return cls(*cross_margins(margins), numeric)

    @property
    def n_tabled(self) -> int:
        """The number of columns that are constant within cells."""
        return 0 if self.table is None else self.table.shape[1]

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.n_tabled + len(self.numeric)

    def combine(self, coef: Floats) -> Floats:
        """Return X @ coef."""
        if self.table is None:
            return coef.dot(self.numeric)  # type: ignore[no-any-return]
        values = self.expand(self.table.combine(coef[: self.n_tabled]))
        if len(self.numeric):
            values += coef[self.n_tabled :] @ self.numeric
        return values

    def totals(self, values: Floats) -> Floats:
        """Return X' @ values."""
        if self.table is None:
            return self.numeric.dot(values)  # type: ignore[no-any-return]
        if isinstance(self.table, Grid) and self.cell is not None:
            tabled = np.concatenate([t.totals(sums(c, values, t.shape[0])) for t, c in self._parts])
        else:
            tabled = self.table.totals(self._by_cell(values))
        return np.concatenate([tabled, self.numeric @ values]) if len(self.numeric) else tabled

    def gram(self, weights: Floats) -> Floats:
        """Return X' diag(weights) X."""
        split, width = self.n_tabled, self.width
        gram = np.zeros((width, width))
        if self.table is not None:
            gram[:split, :split] = self.table.gram(self._by_cell(weights))
            for position, column in enumerate(self.numeric, split):
                mixed = self.table.totals(self._by_cell(weights * column))
                gram[position, :split] = gram[:split, position] = mixed
        if len(self.numeric):
            for start in range(0, len(weights), _CHUNK):
                chunk = self.numeric[:, start : start + _CHUNK]
                gram[split:, split:] += (chunk * weights[start : start + _CHUNK]) @ chunk.T
        return gram

    def forms(self, middle: Floats) -> Floats:
        """Return x' `middle` x for every row x."""
        split, numeric = self.n_tabled, self.numeric
        forms = np.zeros(numeric.shape[1])
        if self.table is not None:
            forms += self.expand(self.table.forms(middle[:split, :split]))
            for column, link in zip(numeric, middle[split:, :split], strict=True):
                forms += 2 * column * self.expand(self.table.combine(link))
        for start in range(0, len(forms) if len(numeric) else 0, _CHUNK):
            chunk = numeric[:, start : start + _CHUNK]
            forms[start : start + _CHUNK] += np.einsum(
                "ij,ij->j", middle[split:, split:] @ chunk, chunk
            )
        return forms

    def group_totals(self, weights: Floats, group: Codes, n_groups: int) -> CellMatrix:
        """Return each group's weighted totals of the columns."""
        blocks = [sums(group, weights * column, n_groups)[:, None] for column in self.numeric]
        if self.table is None or self.cell is None:
            return CellMatrix(np.hstack(blocks))
        tabled = [table.group_totals(cell, weights, group, n_groups) for table, cell in self._parts]
        if not any(map(sparse.issparse, tabled)):
            return CellMatrix(np.hstack(tabled + blocks))
        return CellMatrix(sparse.hstack([*map(sparse.csr_array, tabled + blocks)], format="csr"))

    def collapse(self, weights: Floats) -> tuple["Regressors", Floats]:
        """Merge the rows of each cell, where no numeric column tells them apart."""
        if len(self.numeric):
            return self, weights
        return self._cells, self._by_cell(weights)

    def expand(self, cell_values: Floats) -> Floats:
        """Give each row its cell's value."""
        return cell_values if self.cell is None else cell_values.take(self.cell)

    def averaged(self, group: Codes, n_groups: int, rows: Floats) -> "Regressors":
        """Replace each column by its mean over each group's `rows` (1 or 0)."""
        share = rows / np.maximum(sums(group, rows, n_groups), 1)[group]
        table = None
        if self.table is not None and self.cell is not None:
            table = CellMatrix(
                indicators(group, n_groups, share).T.tocsr() @ self.table.rows(self.cell)
            )
        numeric = np.empty_like(self.numeric)
        for column, values in zip(numeric, self.numeric, strict=True):
            column[:] = sums(group, share * values, n_groups)[group]
        return Regressors(group.copy(), table, numeric)

    def to_sparse(self) -> Sparse:
        """Return the whole matrix in sparse form."""
        blocks = []
        if self.table is not None and self.cell is not None:
            blocks.append(self.table.rows(self.cell))
        if len(self.numeric):
            blocks.append(sparse.csr_array(self.numeric.T))
        return sparse.hstack(blocks, format="csr")

    def _by_cell(self, values: Floats) -> Floats:
        if self.cell is None or self.table is None:
            return values
        return sums(self.cell, values, self.table.shape[0])

    @cached_property
    def half_cells(self) -> tuple[Codes, Codes]:
        """Each row's place down and across a `Grid`: small tables, which stay in the cache."""
        assert isinstance(self.table, Grid)
        assert self.cell is not None
        width = self.table.across.shape[0]
        down = self.cell // width
        return down, self.cell - down * width

    @property
    def _parts(self) -> list[tuple[CellMatrix, Codes]]:
        """The table, or the halves of a grid, each with the rows' cells in it."""
        assert self.table is not None
        assert self.cell is not None
        if isinstance(self.table, CellMatrix):
            return [(self.table, self.cell)]
        return list(zip((self.table.down, self.table.across), self.half_cells, strict=True))

    @cached_property
    def _cells(self) -> "Regressors":
        return Regressors(None, self.table, np.empty((0, 0)))


@record
class WeightingClasses:
    """Each row's group, and the groups' labels."""

    codes: Codes
    levels: np.ndarray

    @cached_property
    def members(self) -> list[Codes]:
        """The rows of each group."""
        return members(self.codes, len(self.levels))

    @cached_property
    def regressors(self) -> Regressors:
        """One indicator a group."""
        return Regressors.of_margins(
            [(self.codes, len(self.levels))], np.empty((0, len(self.codes)))
        )


class NormalEquations(SymmetricSystem):
    """The system whose matrix is X' diag(weights) X + diag(penalty)."""

    def __init__(
        self, regressors: Regressors, weights: Floats, penalty: Floats | None = None
    ) -> None:
        self.regressors, self.weights, self.penalty = regressors, weights, penalty

    def matrix(self) -> Floats:
        matrix = self.regressors.gram(self.weights)
        if self.penalty is not None:
            matrix[np.diag_indices_from(matrix)] += self.penalty
        return matrix
