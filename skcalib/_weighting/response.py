"""Weighting respondents up by the inverse of their chance to respond.

With r = 1 for a respondent and p the estimated chance, the weights are d r/p. Since p is fitted to
the same rows, the scores lose their projection on its estimating equations: for weighting classes,
the class's mean score among respondents. Every array has one entry a row.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from skcalib._design.record import Design
from skcalib._design.variance import Stage
from skcalib._inputs.features import Covariates
from skcalib._inputs.learners import fit_clone, takes_weights
from skcalib._inputs.options import is_number
from skcalib._support.grouping import sums
from skcalib._support.limits import MAX_CONSTRAINTS
from skcalib._support.messages import listing
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.chain import Adjustment, Component, Projection, Weighter, Weights
from skcalib._weighting.regressors import NormalEquations, Regressors, WeightingClasses
from skcalib.exceptions import CalibrationError

# A respondent with a smaller chance would stand for a million others.
_LEAST_CHANCE = 1e-6
# Chances are kept this far from 0 and 1, so that their inverses and log odds are finite.
_MARGIN = 1e-12


@record
class ResponseFit:
    """Each row's chance to respond, and the fitted classifier if there is one."""

    chances: Floats
    model: Any


@dataclass(eq=False)
class Response(Weighter[ResponseFit]):
    """Base class. `measured` marks the respondents."""

    measured: Mask = field()

    @abstractmethod
    def propensities(self, weights: Floats) -> tuple[Floats, Projection, Any]:
        """Return each row's chance to respond, what estimating it explains, and the model."""

    def adjust(
        self, weights: Weights, start: Adjustment[ResponseFit] | None
    ) -> Adjustment[ResponseFit]:
        """Divide the respondents' weights by their propensities."""
        chances, projection, model = self.propensities(weights.values)
        factors = self.measured / chances
        details = ResponseFit(chances, model)
        return Adjustment(weights.values * factors, factors, (projection,), details)

    def components(
        self, before: list[Component], adjustment: Adjustment[ResponseFit], design: Design
    ) -> list[Component]:
        """Give back the share of the response variance that sampling fractions took away.

        Even a census varies with who responds. Rows are taken to respond independently.
        """
        components = super().components(before, adjustment, design)
        fractions, draw = design.row_fractions, design.first_draw
        if not fractions.any():
            return components
        refusal = 1 - adjustment.details.chances
        root = before[0].direct * self.measured * np.sqrt(fractions * refusal)
        fitted = root * adjustment.projections[0].scale / np.where(refusal > 0, refusal, 1)
        strata, sizes = np.arange(len(draw.sizes)), np.bincount(draw.row_stratum).astype(float)
        squares = Stage(None, draw.row_stratum, sizes, np.ones(len(sizes)), strata, strata < 0)
        earlier = (None,) * len(before[0].fitted)
        return [*components, Component((squares,), root * adjustment.factor, (*earlier, fitted))]


@dataclass(eq=False)
class Classes(Response):
    """The weighted response rate of each row's class."""

    groups: WeightingClasses

    def propensities(self, weights: Floats) -> tuple[Floats, Projection, Any]:
        codes, levels, regressors = self.groups.codes, self.groups.levels, self.groups.regressors
        responding = weights * self.measured
        invited, answered = (sums(codes, w, len(levels)) for w in (weights, responding))
        empty = (invited != 0) & (answered <= 0)
        if empty.any():
            raise CalibrationError(
                f"No one responded in the weighting class {listing(levels[empty])}. Merge it "
                "with another."
            )
        chances = np.where(invited != 0, answered / invited, 1.0)[codes]
        equations = NormalEquations(regressors, responding)
        scale = self.measured / chances - 1
        return chances, Projection(regressors, scale, regressors, responding, equations), None


@dataclass(eq=False)
class Propensities(Response):
    """A classifier's probabilities. `covariates` and `features` have the rows marked `invited`."""

    model: Any
    covariates: Covariates
    #: The covariates as the model gets them, each column divided by its entry in `deviations`.
    features: Any
    invited: Mask
    deviations: Floats | float = 1.0

    def propensities(self, weights: Floats) -> tuple[Floats, Projection, Any]:
        """Fit the classifier, and linearise it as a logistic regression."""
        invited, responded = self.invited, self.measured
        chances, model = np.ones(len(weights)), None
        if not responded[invited].all():
            model = fit_clone(self.model, self.features, responded[invited], weights[invited])
            chances[invited] = model.predict_proba(self.features)[:, 1]
        if chances[responded].min() < _LEAST_CHANCE:
            raise CalibrationError(
                "The classifier gives a respondent no chance of responding, so that its weight "
                "would be infinite. Use a smoother model, or classes."
            )
        chances = np.maximum(chances, _MARGIN)
        # The weights in the classifier's score equations, scaled as it was fitted.
        counted = weights / weights[invited].mean() if takes_weights(self.model) else invited * 1.0
        regressors, penalty = self._equations(chances)
        equations = NormalEquations(regressors, counted * chances * (1 - chances), penalty)
        scale = (responded - chances) * np.divide(
            counted, weights, out=np.zeros_like(weights), where=weights != 0
        )
        right = weights * responded * (1 - chances) / chances
        return chances, Projection(regressors, scale, regressors, right, equations), model

    def _equations(self, chances: Floats) -> tuple[Regressors, Floats | None]:
        """Return the columns on which the classifier balances response, and their penalty.

        For a model that is not a plain logistic regression only its own log odds are
        credited, which errs toward a larger variance.
        """
        if self._logistic_equations is not None:
            return self._logistic_equations
        odds = logit(np.minimum(chances, 1 - _MARGIN))
        return Regressors.of_numbers([np.ones(len(chances)), odds]), None

    @cached_property
    def _logistic_equations(self) -> tuple[Regressors, Floats] | None:
        strength, covariates = _ridge_strength(self.model), self.covariates.centred()
        if strength is None or covariates.width > MAX_CONSTRAINTS:
            return None
        n_rows = len(self.invited)
        margins, numeric = [(np.zeros(n_rows, dtype=np.intp), 1)], []
        for column, size in zip(covariates.columns, covariates.sizes, strict=True):
            full = np.zeros(n_rows, dtype=column.dtype)
            full[self.invited] = column
            if size:
                margins.append((full, size))
            else:
                numeric.append(full)
        # The penalty must follow the regressors' order, which has the indicators first.
        is_numeric = [not size for size in covariates.sizes for _ in range(size or 1)]
        penalty = np.broadcast_to(strength * np.square(self.deviations), covariates.width)
        penalty = np.append(0.0, penalty[np.argsort(is_numeric, kind="stable")])
        return Regressors.of_margins(margins, np.reshape(numeric, (-1, n_rows))), penalty


def _ridge_strength(model: Any) -> float | None:
    """Return the penalty on squared coefficients; None unless it is a plain logistic regression."""
    from sklearn.linear_model import LogisticRegression  # Slow to import.

    if type(model) is not LogisticRegression or not model.fit_intercept or model.class_weight:
        return None
    penalty = getattr(model, "penalty", "l2")
    # From scikit-learn 1.10 on, alpha = 1/C holds unless C is given.
    strength = 1 / model.C if is_number(getattr(model, "C", None)) else model.alpha
    if penalty is None or strength == 0:
        return 0.0
    return None if model.l1_ratio or penalty == "l1" else float(strength)
