"""Tracy, Singh and Arnab's calibration on the strata's means and variances.

With z_h = (x̄_h, s²_hx), the stratum weights W_h become Ω_h = W_h (1 + Q_h z_h′ M⁻¹ d), where
M = Σ W_h Q_h z_h z_h′ and d is the gap between Σ W_h z_h and its known value. With slopes within
strata, each row's deviations from z_h take the place of z_h. Equation numbers are the paper's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcalib._design.record import Design
from skcalib._design.simple import Strata
from skcalib._support.typing import Floats
from skcalib._weighting.chain import Adjustment, Component, Projection, Weighter, Weights
from skcalib._weighting.regressors import NormalEquations, Regressors
from skcalib.exceptions import CalibrationError

# The moments are met to this share of the terms that add up to them, or not at all.
_TOLERANCE = 1e-8


def stratum_moments(strata: Strata, x: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return each stratum's mean and variance of `x`, counting rows `counts` times."""
    sizes = strata.total(counts)
    means = strata.total(counts * x) / sizes
    squares = strata.total(counts * (x - means[strata.codes]) ** 2)
    return means, squares / np.maximum(sizes - 1, 1)


@dataclass(eq=False)
class MomentCalibration(Weighter[Projection]):
    """Meets Σ N_h X̄_h and, if `targets` has two entries, Σ N_h S²_hx.

    Its details are the regression, which the conditional variance does not credit.
    """

    name: str
    strata: Strata
    x: Floats
    #: 1 for a row on which y was measured, else 0.
    rows: Floats
    targets: Floats
    #: Each stratum's Q_h; None for 1/x̄_h.
    q: Floats | None
    #: None for the paper's slopes; else each stratum's weight in the pooled regression.
    within: Floats | None
    variance: str
    is_double: bool
    size: float

    def __post_init__(self) -> None:
        self.mean_divisor = self.size

    def adjust(
        self, weights: Weights, start: Adjustment[Projection] | None
    ) -> Adjustment[Projection]:
        """Solve (1.4) to (1.6), or regress within strata."""
        codes, entering, width = self.strata.codes, weights.values, len(self.targets)
        counts = self.rows if weights.multiplicity is None else weights.multiplicity
        means, variances = stratum_moments(self.strata, self.x, counts)
        sizes = self.strata.total(counts)
        deviations = self.x - means[codes]
        curvature = deviations**2 - (variances * (sizes - 1) / sizes)[codes]
        moments = Regressors.of_numbers([means[codes], variances[codes]][:width])
        deviation_columns = Regressors.of_numbers([deviations, curvature][:width])  # (2.7)
        q = 1 / means if self.q is None else self.q
        if self.within is None:
            regressors, row_q = moments, q[codes] * (counts != 0)
        else:
            regressors, row_q = deviation_columns, (q * self.within)[codes] * (counts != 0)
        equations = NormalEquations(regressors, entering * row_q)
        gaps = self.targets - moments.totals(entering)
        factors = 1 + row_q * regressors.combine(equations.solve(gaps))
        calibrated = entering * factors
        reached = self.targets - gaps + regressors.totals(calibrated - entering)
        allowed = _TOLERANCE * (np.abs(self.targets) + np.abs(moments.numeric) @ np.abs(entering))
        if not (np.abs(reached - self.targets) <= allowed).all():
            raise CalibrationError(
                f"The moments of {self.name} cannot be met: they come to {reached / self.size} "
                f"against {self.targets / self.size}. The sample's means and variances must not be "
                "proportional across strata, as they are in a single one; with slopes='within', "
                "the covariate must vary within strata. Use one constraint, or RegressionEstimator."
            )
        factor = 1.0 if self.variance == "design" else factors
        projection = Projection(
            deviation_columns, factor, regressors, entering * row_q, equations, self.is_double
        )
        projections = () if self.variance == "conditional" else (projection,)  # (3.8)
        return Adjustment(calibrated, factor, projections, projection)

    def components(
        self, before: list[Component], adjustment: Adjustment[Projection], design: Design
    ) -> list[Component]:
        """Put the paper's divisor under the residuals' squares in place of n_h − 1."""
        *first_phase, residual = super().components(before, adjustment, design)
        stage, lost = residual.stages[0], self.lost_df
        multiplier = stage.multiplier * (stage.sizes - 1) / np.maximum(stage.sizes - lost, 1)
        return [*first_phase, replace(residual, stages=(replace(stage, multiplier=multiplier),))]

    @property
    def lost_df(self) -> int:
        """What is taken from n_h: 3 in (2.6) and (2.8), 0 in (3.12), else 1."""
        if self.variance == "conditional" or len(self.targets) == 1:
            return 1
        return 3 if not self.is_double else int(self.variance == "calibrated")

    def benchmarks(self, adjustment: Adjustment[Projection]) -> list[tuple[str, float]]:
        """Give the targets that are weighted totals over the rows."""
        names = [self.name, f"variance of {self.name}"][: len(self.achieved(self.rows))]
        return list(zip(names, self.targets.tolist(), strict=False))

    @property
    def target_columns(self) -> list[Any]:
        return [self.name]

    def achieved(self, weights: Floats) -> list[float]:
        """Return the weighted total of x and, between strata, of its variances."""
        totals = [float(weights @ self.x)]
        if len(self.targets) == 2 and self.within is None:
            variances = stratum_moments(self.strata, self.x, self.rows)[1]
            totals.append(float(self.strata.total(weights) @ variances))
        return totals
