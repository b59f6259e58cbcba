"""The regression behind a calibration, for `predict` and `coef_`.

The coefficients are (X′ diag(d) X)⁻¹ X′ (d y), for the step's regressors X and input weights d.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.regressors import NormalEquations, Regressors


@record
class WorkingModel:
    """Each outcome regressed on `regressors` over the `observed` rows, when first needed."""

    regressors: Regressors
    weights: Floats
    outcomes: Sequence[Floats]
    observed: Mask | None
    # The outcomes' names; None for one that was given alone.
    names: list[Any] | None

    @cached_property
    def coefficients(self) -> list[Floats]:
        """One vector an outcome."""
        weights = self.weights if self.observed is None else self.weights * self.observed
        equations = NormalEquations(self.regressors, weights)
        if (
            weights is not self.weights
            and equations.rank < NormalEquations(self.regressors, self.weights).rank
        ):
            raise ValueError(
                "The working regression cannot be fitted: y is missing in every row "
                "of some level of the targets."
            )
        return [equations.solve(self.regressors.totals(weights * y)) for y in self.outcomes]

    def predict(self, regressors: Regressors) -> Floats:
        """Return fitted values, with a column an outcome if there are several."""
        fitted = [regressors.combine(coef) for coef in self.coefficients]
        return fitted[0] if self.names is None else np.column_stack(fitted)

    def labelled(self, terms: list[str], convert: Callable[[Floats], Floats]) -> Any:
        """Return the converted coefficients as a Series, or a frame if several."""
        coefficients = [convert(coef) for coef in self.coefficients]
        if self.names is None:
            return pd.Series(coefficients[0], index=terms)
        return pd.DataFrame(np.column_stack(coefficients), terms, self.names)
