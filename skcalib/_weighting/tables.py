"""The indicator columns of the regressors, as a cells × columns matrix T.

A cell is a combination of the margins' levels. `CellMatrix` lists the cells that occur. `Grid`
holds every combination, which is quicker when there are many cells and most of them occur.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from skcalib._support.grouping import (
    compress,
    indicators,
    is_dense,
    representatives,
    scale_rows,
    sums,
)
from skcalib._support.limits import BLOCK
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Sparse

# Below this many entries a dense matrix is quicker than a sparse one.
_SMALL = 100_000


@record
class CellMatrix:
    """A matrix, dense or sparse, with a row for each cell that occurs."""

    matrix: Any

    @classmethod
    def of_levels(cls, levels: Sequence[Codes], sizes: Sequence[int]) -> "CellMatrix":
        """Build the indicators, from each cell's level in each margin."""
        columns = np.array(levels).T + np.fromiter(accumulate(sizes[:-1], initial=0), np.intp)
        shape = (len(columns), sum(sizes))
        if shape[0] * shape[1] <= _SMALL:
            matrix = np.zeros(shape)
            matrix[np.arange(len(columns))[:, None], columns] = 1
            return cls(matrix)
        starts = np.arange(0, columns.size + 1, len(sizes))
        return cls(sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), shape=shape))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cells and of columns."""
        return self.matrix.shape  # type: ignore[no-any-return]

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    def combine(self, coef: Floats) -> Floats:
        """Return T @ coef."""
        return np.asarray(self.matrix.dot(coef))

    def totals(self, values: Floats) -> Floats:
        """Return T' @ values."""
        return np.asarray(self._transposed.dot(values))

    def gram(self, weights: Floats) -> Floats:
        """Return T' diag(weights) T."""
        if isinstance(self.matrix, np.ndarray):
            return np.asarray((self._transposed * weights).dot(self.matrix))
        return np.asarray((self._transposed @ scale_rows(self.matrix, weights)).toarray())

    def rows(self, cells: Codes) -> Sparse:
        """Return the rows of some cells, in sparse form."""
        return sparse.csr_array(self.matrix)[cells]

    def group_totals(self, cell: Codes, weights: Floats, group: Codes, n_groups: int) -> Any:
        """Return groups × columns of weighted totals over rows, dense or sparse."""
        n_cells, width = self.shape
        if is_dense(n_groups * max(n_cells, width), len(cell)):
            keys = cell * n_groups
            keys += group
            by_cell = sums(keys, weights, n_cells * n_groups)
            return self.totals(by_cell.reshape(n_cells, n_groups)).T
        by_group = indicators(cell, n_cells, weights)
        return (indicators(group, n_groups).T.tocsr() @ by_group) @ sparse.csr_array(self.matrix)

    def forms(self, middle: Floats) -> Floats:
        """Return t' `middle` t for every row t."""
        matrix, (n_cells, width) = self.matrix, self.shape
        if isinstance(matrix, np.ndarray):
            return np.asarray(np.einsum("ij,ij->i", matrix @ middle, matrix))
        filled = np.diff(matrix.indptr)
        if (filled == filled[0]).all() and 0 < filled[0] ** 2 <= 4 * width:
            # With a few entries a row, as margins have, look their pairs up.
            columns, values = (
                a.reshape(n_cells, -1).T.copy() for a in (matrix.indices, matrix.data)
            )
            forms = np.zeros(n_cells)
            for i in range(len(columns)):
                for j in range(i + 1):
                    forms += (1 + (j < i)) * values[i] * values[j] * middle[columns[i], columns[j]]
            return forms
        step = max(BLOCK // width, 1)
        blocks = (matrix[start : start + step] for start in range(0, n_cells, step))
        if matrix.nnz > 0.05 * n_cells * width:
            return np.concatenate([CellMatrix(block.toarray()).forms(middle) for block in blocks])
        return np.concatenate([block.multiply(block @ middle).sum(axis=1) for block in blocks])


@record
class Grid:
    """Every combination of the levels of some margins, laid out as a two-way table.

    The first margins run down it and the others across, so that sums over cells are sums
    of its rows and columns. It has the methods of `CellMatrix`.
    """

    down: CellMatrix
    across: CellMatrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.down.shape[0] * self.across.shape[0], self.down.shape[1] + self.across.shape[1]

    def halves(self, coef: Floats) -> tuple[Floats, Floats]:
        """Return the parts of T @ coef that belong to the table's rows and to its columns."""
        split = self.down.shape[1]
        return self.down.combine(coef[:split]), self.across.combine(coef[split:])

    def combine(self, coef: Floats) -> Floats:
        return np.add.outer(*self.halves(coef)).ravel()

    def totals(self, values: Floats) -> Floats:
        return self.product_totals(
            values, np.ones(self.down.shape[0]), np.ones(self.across.shape[0])
        )

    def product_totals(self, values: Floats, down: Floats, across: Floats) -> Floats:
        """Return the totals of `values` times a factor for each row and one for each column."""
        table = values.reshape(len(down), len(across))
        by_row, by_column = down * (table @ across), across * (down @ table)
        return np.concatenate([self.down.totals(by_row), self.across.totals(by_column)])

    def gram(self, weights: Floats) -> Floats:
        table = weights.reshape(self.down.shape[0], -1)
        mixed = self.across.totals(self.down.totals(table).T)
        down, across = self.down.gram(table.sum(axis=1)), self.across.gram(table.sum(axis=0))
        return np.block([[down, mixed.T], [mixed, across]])

    def rows(self, cells: Codes) -> Sparse:
        down, across = np.divmod(cells, self.across.shape[0])
        return sparse.hstack([self.down.rows(down), self.across.rows(across)], format="csr")

    def forms(self, middle: Floats) -> Floats:
        split = self.down.shape[1]
        forms = self.down.combine(self.across.combine(2 * middle[split:, :split]).T)
        forms += self.down.forms(middle[:split, :split])[:, None]
        return (forms + self.across.forms(middle[split:, split:])).ravel()


def cross_margins(margins: Sequence[tuple[Codes, int]]) -> tuple[Codes, CellMatrix | Grid]:
    """Cross margins, each given as codes and a size; return each row's cell and the table."""
    sizes = [size for _, size in margins]
    cell, span = margins[0][0].copy(), sizes[0]
    if sizes == [1]:
        return cell, CellMatrix(np.ones((1, 1)))
    for codes, size in margins[1:]:
        if span * size > 2**62:
            cell, kept = compress(cell, span)
            span = len(kept)
        cell *= size
        cell += codes
        span *= size
    if len(sizes) > 1 and span * sum(sizes) > _SMALL and is_dense(math.prod(sizes), len(cell)):
        split = 1 + int(np.abs(np.log(sizes).cumsum()[:-1] - np.log(span) / 2).argmin())
        down, across = (
            CellMatrix.of_levels(list(np.indices(half).reshape(len(half), -1)), half)
            for half in (sizes[:split], sizes[split:])
        )
        return cell, Grid(down, across)
    cell, kept = compress(cell, span)
    member = representatives(cell, len(kept))
    return cell, CellMatrix.of_levels([codes.take(member) for codes, _ in margins], sizes)


def cross_margins_with_gaps(margins: Sequence[tuple[Codes, Floats]]) -> tuple[Codes, CellMatrix]:
    """Cross margins given as codes and as groups × levels of shares.

    A row with the code -1 - g holds the shares of group g.
    """
    cell, table = cross_margins(
        [(codes + len(shares), sum(shares.shape)) for codes, shares in margins]
    )
    cell, kept = compress(cell, table.shape[0])
    blocks = [
        sparse.vstack([sparse.csr_array(shares[::-1]), sparse.eye_array(shares.shape[1])])
        for _, shares in margins
    ]
    matrix = sparse.csr_array(table.rows(kept) @ sparse.block_diag(blocks, format="csr"))
    return cell, CellMatrix(matrix.toarray() if math.prod(matrix.shape) <= _SMALL else matrix)
