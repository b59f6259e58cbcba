"""Solve a symmetric system that may be singular, as calibration and the models both must.

A is scaled to a unit diagonal and factorised as L L′ by Cholesky's method with pivoting, which
stops at the columns that the earlier ones explain.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from skcalib._support.typing import Codes, Floats

# A column is redundant if the others explain all but this share of its squares.
_RANK_TOLERANCE = 1e-11


class SymmetricSystem:
    """Solves A b = r for a positive semi-definite A, factorising on first use.

    Redundant columns get the coefficient 0.
    """

    def matrix(self) -> Floats:
        """Build A, as a new array."""
        raise NotImplementedError

    @cached_property
    def _factor(self) -> tuple[Floats, Codes, Floats]:
        matrix = self.matrix()
        norms = np.sqrt(np.maximum(matrix.diagonal(), 0))
        norms[norms == 0] = 1
        matrix /= norms
        matrix /= norms[:, None]
        lower, pivots, rank, _ = lapack.dpstrf(
            matrix.T, tol=_RANK_TOLERANCE, lower=1, overwrite_a=1
        )
        kept = pivots[:rank] - 1
        return np.asfortranarray(lower[:rank, :rank]), kept, norms[kept]

    @property
    def rank(self) -> int:
        """The number of columns that are not redundant."""
        return len(self._factor[1])

    def solve(self, right: Floats) -> Floats:
        """Solve for one right-hand side, or for each column of a matrix."""
        lower, kept, norms = self._factor
        solution = np.zeros(right.shape)
        if len(kept):
            norms = norms if right.ndim == 1 else norms[:, None]
            solution[kept] = lapack.dpotrs(lower, right[kept] / norms, lower=1)[0] / norms
        return solution
