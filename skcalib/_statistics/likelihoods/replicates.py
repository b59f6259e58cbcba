"""Refit a generalised linear model to many replicates at once, by the chord method.

Every replicate r starts at the full sample's solution, and keeps the information H_r that it has
there. Its steps are H_r⁻¹ Σ w_ri uᵢ(θ_r). The sums for all replicates are two matrix products, and
the steps shrink quickly because θ_r stays near the start. Arrays have the replicates first.
"""

from collections.abc import Callable

import numpy as np

from skcalib._statistics.likelihoods.matrix import ModelMatrix
from skcalib._statistics.likelihoods.newton import Information, Iterate
from skcalib._support.grouping import to_dense
from skcalib._support.typing import Floats
from skcalib._weighting.tables import CellMatrix

# The error that may be left in a linear predictor, over the largest of those.
_TOLERANCE = 1e-10
# A replicate whose steps shrink by less than this factor is left to Newton's method.
_SLOWEST_RATE = 0.3
_MOST_STEPS = 20
# Replicates × rows at a time, so that the temporary arrays stay in the processor's cache.
_CHUNK = 2**15


def refit_together(
    solution: Iterate,
    weights: Floats,
    row_information: Floats,
    residuals: Callable[[Floats, slice], Floats],
) -> Floats:
    """Return each replicate's θ; NaN where the chord method does not serve.

    `residuals(predictors, rows)` gives the factor on z in the estimating function of some rows.
    """
    matrix, width = solution.likelihood.matrix, len(solution.parameters)
    informations = [Information(matrix.columns.gram(row * row_information)) for row in weights]
    parameters = np.tile(solution.parameters, (len(weights), 1))
    # With an empty column the steps would converge, and give its coefficient a value.
    is_active = np.array([information.rank == width for information in informations])
    is_done, sizes = np.zeros(len(weights), dtype=bool), np.full(len(weights), np.inf)
    reach = _largest_entries(matrix) / solution.predictor_scale
    for number in range(_MOST_STEPS):
        if not len(active := np.flatnonzero(is_active)):
            break
        # At first all the replicates have the same θ, whose residuals are worked out once.
        points = parameters[active] if number else parameters[:1]
        chosen = weights if len(active) == len(weights) else weights[active]
        gradients = _gradients(matrix, chosen, points, residuals)
        steps = np.array([informations[r].solve(g) for r, g in zip(active, gradients, strict=True)])
        parameters[active] += steps
        size = np.abs(steps) @ reach
        rate = size / sizes[active]
        is_fast, sizes[active] = rate < _SLOWEST_RATE, size
        # The first step is Newton's own, so the rate is known only from the third.
        error = size * rate / (1 - rate) if number > 1 else size
        is_done[active] = solution.likelihood.is_quadratic | (is_fast & (error <= _TOLERANCE))
        is_active[active] = is_fast & ~is_done[active]
    parameters[~is_done] = np.nan
    return parameters


def _largest_entries(matrix: ModelMatrix) -> Floats:
    numeric, table = matrix.columns.numeric, matrix.columns.table
    tabled = (
        to_dense(abs(table.matrix).max(axis=0)) if isinstance(table, CellMatrix) else np.empty(0)
    )
    return np.append(tabled, np.maximum(numeric.max(axis=1), -numeric.min(axis=1)))


def _gradients(
    matrix: ModelMatrix,
    weights: Floats,
    parameters: Floats,
    residuals: Callable[[Floats, slice], Floats],
) -> Floats:
    columns, split = matrix.columns, matrix.columns.n_tabled
    gradients, length = np.zeros((len(weights), columns.width)), _CHUNK // len(weights) + 1
    for start in range(0, matrix.n_rows, length):
        rows = slice(start, start + length)
        numeric = columns.numeric[:, rows]
        table = columns.table.matrix[rows] if isinstance(columns.table, CellMatrix) else None
        predictors = parameters[:, split:] @ numeric
        if table is not None:
            predictors += (table @ parameters[:, :split].T).T
        weighted = weights[:, rows] * residuals(predictors, rows)
        gradients[:, split:] += weighted @ numeric.T
        if table is not None:
            gradients[:, :split] += weighted @ table
    return gradients
