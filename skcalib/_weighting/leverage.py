"""How far each first-stage unit decides its fitted value in the steps' regressions.

A row with weight d and regressors x has the leverage d x′(X′ diag(d) X)⁻¹x. A cluster has that of
one row with its sum of weights and its weighted mean of x. The result has one entry a unit.
"""

import numpy as np

from skcalib._support.grouping import sums
from skcalib._support.typing import Codes, Floats
from skcalib._weighting.chain import Chain, Projection


def leverages(chain: Chain, unit: Codes | None, n_units: int) -> Floats | None:
    """Return each unit's largest leverage in any step's regression; None if there is none."""
    found = [
        _leverage(projection, unit, n_units)
        for projection in chain.projections
        if projection.left is projection.right or projection.left.width == 1
    ]
    return np.maximum.reduce(found) if found else None


def classes(chain: Chain) -> Codes | None:
    """Return each row's class in the last step that regresses on one classification alone."""
    for projection in reversed(chain.projections):
        regressors = projection.left
        is_tabled = regressors.table is not None and not len(regressors.numeric)
        if (
            is_tabled
            and not projection.gives_back
            and regressors.cell is not None
            and regressors.cell.max() < projection.equations.rank
        ):
            return regressors.cell
    return None


def _leverage(projection: Projection, unit: Codes | None, n_units: int) -> Floats:
    """For a cluster, its weight times x̄′M⁻¹x̄ at its weighted mean x̄."""
    regressors, weights = projection.left, projection.weights
    if projection.equations.regressors is regressors:
        weights = projection.equations.weights
    inverse = projection.equations.solve(np.eye(regressors.width))
    if regressors.width == 1:
        one = np.ones(1)
        rows = weights * regressors.combine(one) * projection.right.combine(one) * inverse[0, 0]
        return rows if unit is None else sums(unit, rows, n_units)
    if unit is None:
        return weights * regressors.forms(inverse)
    unit_weights = sums(unit, weights, n_units)
    forms = regressors.group_totals(weights, unit, n_units).forms(inverse)
    return np.divide(forms, unit_weights, out=np.zeros(n_units), where=unit_weights > 0)
