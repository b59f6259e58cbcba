"""How much each first-stage unit's own value pulls on its residual."""

import numpy as np
from scipy import sparse

from skcalib._grouping import indicators, sums
from skcalib._limits import BLOCK
from skcalib._typing import Codes, Floats, Sparse
from skcalib._weighting.basis import Basis
from skcalib._weighting.chain import Chain, Projection


def leverages(chain: Chain, unit: Codes | None, n_units: int) -> Floats | None:
    """Return each unit's largest leverage in any step's regression; None if there is none."""
    found = [
        _leverage(projection, unit, n_units)
        for projection in chain.projections
        if projection.left is projection.right or projection.left.width == 1
    ]
    return np.maximum.reduce(found) if found else None


def _leverage(projection: Projection, unit: Codes | None, n_units: int) -> Floats:
    """For a cluster, its weight times x̄′M⁻¹x̄ at its weighted mean x̄."""
    basis, weights = projection.left, projection.weights
    if projection.equations.basis is basis:
        weights = projection.equations.weights
    inverse = projection.equations.solve(np.eye(basis.width))
    if basis.width == 1:
        one = np.ones(1)
        rows = weights * basis.combine(one) * projection.right.combine(one) * inverse[0, 0]
        return rows if unit is None else sums(unit, rows, n_units)
    if unit is None:
        return weights * _row_forms(basis, inverse)
    adder, totals = indicators(unit, n_units, weights).T, []
    if basis.table is not None:
        in_cells = sparse.coo_array((weights, (unit, basis.cell)), (n_units, basis.table.shape[0]))
        totals.append(sparse.csr_array(in_cells.tocsr() @ basis.table))
    totals += [sparse.csr_array((adder @ column)[:, None]) for column in basis.numeric]
    unit_weights = sums(unit, weights, n_units)
    forms = _forms(sparse.hstack(totals, format="csr"), inverse)
    return np.divide(forms, unit_weights, out=np.zeros(n_units), where=unit_weights > 0)


def _row_forms(basis: Basis, inverse: Floats) -> Floats:
    """Return x′ `inverse` x for every row."""
    split, numeric = basis.n_tabled, basis.numeric
    forms = np.zeros(numeric.shape[1])
    if basis.table is not None:
        forms += basis.expand(_forms(basis.table, inverse[:split, :split]))
        for column, link in zip(numeric, inverse[split:, :split], strict=True):
            forms += 2 * column * basis.expand(basis.table @ link)
    step = 8192
    for start in range(0, len(forms) if len(numeric) else 0, step):
        chunk = numeric[:, start : start + step]
        forms[start : start + step] += np.einsum("ij,ij->j", inverse[split:, split:] @ chunk, chunk)
    return forms


def _forms(table: Floats | Sparse, inverse: Floats) -> Floats:
    """Return t′ `inverse` t for every row t of a matrix."""
    if isinstance(table, np.ndarray):
        return np.asarray(((table @ inverse) * table).sum(axis=1))
    n_rows, width = table.shape
    filled = np.diff(table.indptr)
    if (filled == filled[0]).all() and filled[0] ** 2 <= width * 4:
        # Few entries a row, as with margins: look the pairs up.
        columns, values = (a.reshape(n_rows, -1).T.copy() for a in (table.indices, table.data))
        forms, flat = np.zeros(n_rows), inverse.ravel()
        for i, (column, value) in enumerate(zip(columns, values, strict=True)):
            start = column.astype(np.intp) * width
            for j in range(i + 1):
                forms += (1 + (j < i)) * value * values[j] * flat.take(start + columns[j])
        return forms
    step = max(BLOCK // width, 1)
    blocks = (table[start : start + step] for start in range(0, n_rows, step))
    if table.nnz > 0.05 * n_rows * width:
        return np.concatenate([_forms(block.toarray(), inverse) for block in blocks])
    return np.concatenate([block.multiply(block @ inverse).sum(axis=1) for block in blocks])
