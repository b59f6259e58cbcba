"""The regression estimator's weights, with Rao, Jocelyn and Hidiroglou's variances.

The estimate is ȳ + b′(X̄ − x̄), so its weights are a linear calibration's. Its variance is that of
the total of d e, for design weights d and residuals e, where a calibration's is that of w e.
Equation numbers are the paper's.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from skcalib._design.record import Design
from skcalib._support.typing import Floats
from skcalib._weighting.calibration import Calibration, Solved
from skcalib._weighting.chain import Adjustment, Component, Weights
from skcalib._weighting.regressors import NormalEquations, Regressors

# Residual squares below this share of y's are rounding, and leave nothing to test.
_EXACT_FIT = 1e-20


@dataclass(eq=False)
class RegressionWeighter(Calibration):
    """Linear calibration whose residuals are weighted by the input weights alone."""

    variance: str = "std"

    def adjust(self, weights: Weights, start: Adjustment[Solved] | None) -> Adjustment[Solved]:
        """Calibrate, and leave the factors out of the map to residuals."""
        adjustment = super().adjust(weights, start)
        regression, *others = adjustment.projections
        return replace(
            adjustment, factor=1.0, projections=(replace(regression, scale=1.0), *others)
        )

    def components(
        self, before: list[Component], adjustment: Adjustment[Solved], design: Design
    ) -> list[Component]:
        """Return (5.1), and what (5.2) to (5.4) add to it."""
        components = super().components(before, adjustment, design)
        residual, phase = components[-1], design.second_phase
        if self.variance.startswith("hyd"):
            # The slope's own variance. The mean square of g − 1 is n (x̄₁ − x̄₂)²/Σ (x − x̄₂)².
            entering = design.weights
            change = np.divide(
                adjustment.weights - entering,
                entering,
                where=entering > 0,
                out=np.zeros_like(entering),
            )
            distance = entering @ change**2 / entering.sum()
            stage = residual.stages[0]
            multiplier = (
                distance * (stage.multiplier > 0) * stage.sizes / np.maximum(stage.sizes - 1, 1)
            )
            components.append(replace(residual, stages=(replace(stage, multiplier=multiplier),)))
        if self.variance.endswith("full") and self.from_first_phase and phase is not None:
            # The fitted values' variance: add the first phase's, take away the second's.
            nothing = np.zeros(len(design.weights))
            removed = tuple(replace(s, multiplier=-s.multiplier) for s in components[0].stages)
            components += [
                Component(design.stages, nothing, (-design.first_phase_weights,), first_phase=True),
                Component(removed, nothing, (-design.weights,), first_phase=True),
            ]
        return components


def curvature_p_value(columns: Floats, y: Floats, weights: Floats) -> float:
    """Return the F test's p-value for adding the squares of `columns` to a regression."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    y = y - y.mean()
    fits = []
    for terms in (centred, np.vstack([centred, centred**2])):
        regressors = Regressors.of_numbers(np.vstack([np.ones(len(y)), terms]))
        equations = NormalEquations(regressors, weights)
        residuals = y - regressors.combine(equations.solve(regressors.totals(weights * y)))
        fits.append((weights @ residuals**2, equations.rank))
    (linear, n_linear), (quadratic, n_quadratic) = fits
    added, left = n_quadratic - n_linear, len(y) - n_quadratic
    if added < 1 or left < 1 or linear <= _EXACT_FIT * (weights @ y**2):
        return 1.0
    return float(fdtrc(added, left, max(linear - quadratic, 0) / added / (quadratic / left)))
