"""The design-based covariance of a regression's working parameters θ, in one domain.

The coefficients are R θ. Their own covariance can be too near singular to compute with, as for
the powers of a calendar year. That of θ is not.
"""

from typing import NamedTuple

import numpy as np

from skcalib._estimators.results import Results
from skcalib._statistics.contrast import Contrast
from skcalib._statistics.likelihoods.newton import Iterate
from skcalib._statistics.regression import Regression
from skcalib._support.typing import Floats


def regression_of(results: Results, purpose: str) -> Regression:
    """Return the fitted model, or refuse `purpose` to any other statistic."""
    if not isinstance(results.statistic, Regression):
        raise ValueError(f"{purpose} needs a likelihood, so statistic must be a GLM or a CoxModel.")
    return results.statistic


def solution_of(results: Results, level: int) -> Iterate | None:
    """Return one domain's solution, if it has one."""
    solution = regression_of(results, "This").solutions[level]
    return solution if isinstance(solution, Iterate) else None


class WorkingCovariance(NamedTuple):
    """The covariance of θ, which has zeros for a parameter on which no row bears."""

    solution: Iterate
    matrix: Floats

    @classmethod
    def of(cls, results: Results, level: int, solution: Iterate) -> "WorkingCovariance":
        """Take the variance of the contrasts R⁻¹β."""
        analysis, width = results.analysis, len(solution.parameters)
        used = np.zeros(analysis.estimate.values.shape, dtype=bool)
        used[level] = np.isfinite(solution.values)
        rows = np.linalg.inv(solution.likelihood.restore)[:, used[level]].astype(float)
        contrast = Contrast.of(analysis.estimate, analysis.variance, used, rows, np.zeros(width))
        return cls(solution, analysis.derive(contrast).covariance())

    def variances(self, combinations: Floats) -> Floats:
        """Return the variance of each row of `combinations` times the coefficients."""
        working = combinations @ self.solution.likelihood.restore
        return np.asarray(np.einsum("ij,ij->i", working @ self.matrix, working).clip(0))
