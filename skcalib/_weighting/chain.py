"""What a weighting step returns, and a run of steps from the design weights on.

A step turns input weights d into output weights w, one a row. If z holds a result's derivatives
by w, its derivatives by d are, to first order,

    factor × z − Σ scale × (left @ B),    B = equations⁻¹ right′ (weights × z),

summed over the step's projections. For a calibration that is g (z − X B): the residuals of a
regression, times the calibration factors g. Applying the maps from the last step to the first
gives the scores to which the design's variance formula applies.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from skcalib._design.record import Design
from skcalib._design.variance import Stage
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.regressors import NormalEquations, Regressors

# Whatever else a kind of step works out, for its own use and for its fitted attributes.
Details = TypeVar("Details")


@record
class Weights:
    """The weights that enter a step."""

    #: The current weights.
    values: Floats
    #: How many times a replicate counts each row; None in the full sample.
    multiplicity: Floats | None = None
    #: How far a replicate moves the step's estimated targets: one number for each of their
    #: independent errors, in standard errors. None leaves the targets as they are.
    target_errors: Floats | None = None


@record
class Projection:
    """The part of a score z that a step accounts for: `scale` × (`left` @ B).

    B solves `equations` for the totals of `right` × `weights` × z. With
    `second_phase_only` the step's targets come from the first phase, whose variance
    it therefore cannot reduce.
    """

    left: Regressors
    scale: Floats | float
    right: Regressors
    weights: Floats
    equations: NormalEquations
    second_phase_only: bool = False
    #: Whether it gives back the variance of sums that the step keeps, and so fits nothing.
    gives_back: bool = False

    def coefficients(self, scores: Floats) -> Floats:
        """Regress the scores."""
        return self.equations.solve(self.right.totals(self.weights * scores))


@record
class EstimatedTargets:
    """How a step's output weights respond to errors in its targets.

    Moving the targets by δ moves the weights by `slopes` × (`regressors` @ `equations`⁻¹ δ).
    """

    #: Targets × independent errors, whose product with its transpose is the targets' covariance.
    root: Floats
    regressors: Regressors
    slopes: Floats
    equations: NormalEquations

    def effects(self, scores: Floats) -> Floats:
        """Return how far each error moves the weighted total of the scores."""
        return self.equations.solve(self.regressors.totals(self.slopes * scores)) @ self.root

    def weight_changes(self) -> Iterator[Floats]:
        """Yield how far each error moves the weights."""
        for multipliers in self.equations.solve(self.root).T:
            yield self.slopes * self.regressors.combine(multipliers)


@record
class Component:
    """Sums of squares that are all taken of the same weighted row scores.

    For a statistic's scores z those are `direct` × z less, for the k-th projection of
    the chain, `fitted[k]` × (`left` @ B). None leaves a projection out.
    """

    stages: tuple[Stage, ...]
    direct: Floats
    fitted: tuple[Floats | None, ...] = ()
    first_phase: bool = False


@record
class Adjustment(Generic[Details]):
    """New weights, and the map z → `factor` × z − Σ projections of z."""

    weights: Floats
    factor: Floats | float
    projections: tuple[Projection, ...]
    details: Details
    #: The factor and the projections' scales for a change in an input weight, where
    #: that differs from counting the row more often: a capped weight does not move.
    slopes: tuple[Floats | float, ...] | None = None
    #: None if the step's targets are exact.
    estimated: EstimatedTargets | None = None

    @property
    def n_target_errors(self) -> int:
        """The number of independent errors in the step's targets."""
        return 0 if self.estimated is None else self.estimated.root.shape[1]

    @property
    def backward(self) -> tuple[Floats | float, ...]:
        """The factor, then each projection's scale, that earlier steps are credited by."""
        return self.slopes or (self.factor, *(p.scale for p in self.projections))

    def fitted(self, scores: Floats) -> list[Floats]:
        """Return each projection's `left` @ B."""
        return [p.left.combine(p.coefficients(scores)) for p in self.projections]

    def input_scores(self, scores: Floats, fitted: list[Floats]) -> Floats:
        """Turn derivatives by the output weights into derivatives by the input weights."""
        factor, *scales = self.backward
        scores = factor * scores
        for scale, values in zip(scales, fitted, strict=True):
            scores -= scale * values
        return scores

    def output_change(self, change: Floats) -> Floats:
        """Turn a small change in the input weights into the change in the output weights."""
        factor, *scales = self.backward
        result = factor * change
        for scale, p in zip(scales, self.projections, strict=True):
            result -= p.weights * p.right.combine(p.equations.solve(p.left.totals(scale * change)))
        return result

    def carry(self, component: Component) -> Component:
        """Extend a component of the variance through this step."""
        fitted = tuple(
            None
            if component.first_phase and projection.second_phase_only
            else component.direct * projection.scale
            for projection in self.projections
        )
        direct = component.direct * self.factor
        return Component(component.stages, direct, component.fitted + fitted, component.first_phase)


class Weighter(ABC, Generic[Details]):
    """A step with its columns read: it can be run on any set of input weights."""

    #: Whether the output weights are on the population's scale whatever came in.
    sets_scale = False
    #: The rows still measured after the step; None if it loses none.
    measured: Mask | None = None
    #: A known size that divides the total to give the whole population's mean.
    mean_divisor: float | None = None

    @abstractmethod
    def adjust(self, weights: Weights, start: Adjustment[Details] | None) -> Adjustment[Details]:
        """Run the step; for a replicate, `start` is the full sample's result."""

    def components(
        self, before: list[Component], adjustment: Adjustment[Details], design: Design
    ) -> list[Component]:
        """Return the components of the variance once this step is credited."""
        return [adjustment.carry(component) for component in before]

    def benchmarks(self, adjustment: Adjustment[Details]) -> list[tuple[str, float]]:
        """Name each of the step's targets and give its value."""
        return []

    @property
    def target_columns(self) -> list[Any]:
        """The columns whose totals the step fixes."""
        return []

    def achieved(self, weights: Floats) -> list[float]:
        """Return what some weights give for each of the step's targets."""
        return []


@record
class Chain:
    """The design weights and the steps run on them so far."""

    design: Design
    start: Weights
    measured: Mask | None
    weighters: tuple[Weighter[Any], ...] = ()
    adjustments: tuple[Adjustment[Any], ...] = ()

    @classmethod
    def begin(cls, design: Design) -> "Chain":
        """Start from the design weights."""
        return cls(design, Weights(design.weights), design.measured)

    @property
    def weights(self) -> Floats:
        """The weights after the last step."""
        return self.adjustments[-1].weights if self.adjustments else self.start.values

    @property
    def has_scale(self) -> bool:
        """Whether the weights say how large the population is."""
        return self.design.is_weighted or any(w.sets_scale for w in self.weighters)

    @property
    def projections(self) -> Sequence[Projection]:
        """Every step's projections, first to last."""
        return [p for adjustment in self.adjustments for p in adjustment.projections]

    @property
    def n_target_errors(self) -> int:
        """The number of independent errors in all the steps' targets; 0 if those are exact."""
        return sum(adjustment.n_target_errors for adjustment in self.adjustments)

    def details(self, weighter: Weighter[Details]) -> Details:
        """Return what one of the steps worked out."""
        details: Details = self.adjustments[self.weighters.index(weighter)].details
        return details

    def extend(
        self,
        weighter: Weighter[Details],
        start: Adjustment[Details] | None = None,
        target_errors: Floats | None = None,
    ) -> "Chain":
        """Run one more step."""
        entering = Weights(self.weights, self.start.multiplicity, target_errors)
        return Chain(
            self.design,
            self.start,
            self.measured if weighter.measured is None else weighter.measured,
            (*self.weighters, weighter),
            (*self.adjustments, weighter.adjust(entering, start)),
        )

    def replay(self, multiplicity: Floats, target_errors: Floats | None = None) -> "Chain":
        """Run every step again on a replicate, given as a factor for each row.

        `target_errors` moves the estimated targets, by so many standard errors of each error.
        """
        self.design.check_replicable()
        values = self.design.weights * multiplicity
        chain = Chain(self.design, Weights(values, multiplicity), self.measured)
        for weighter, full in zip(self.weighters, self.adjustments, strict=True):
            errors = None
            if target_errors is not None:
                errors, target_errors = np.split(target_errors, [full.n_target_errors])
            chain = chain.extend(weighter, full, errors)
        return chain

    @cached_property
    def kept(self) -> dict[type, Any]:
        """What later layers worked out from this chain alone, by its class, for later fits.

        A pickle or a changed copy of the chain starts without it.
        """
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kept"}

    @cached_property
    def components(self) -> list[Component]:
        """The components of the variance, with every step credited.

        In a replicate they give the scores of one copy of each row.
        """
        design, weights = self.design, self.design.weights
        phase = design.second_phase
        if phase is None:
            components = [Component(design.stages, weights)]
        else:
            first = phase.first_phase_stages(design.stages[0])
            components = [
                Component(first, weights, first_phase=True),
                Component((phase.stage(1 - phase.fractions),), weights),
            ]
        for weighter, adjustment in zip(self.weighters, self.adjustments, strict=True):
            components = weighter.components(components, adjustment, design)
        return components

    def regress(self, scores: Floats) -> list[Floats]:
        """Pass one result's scores back through the steps; return each `left` @ B."""
        fitted: list[Floats] = []
        for position in reversed(range(len(self.adjustments))):
            adjustment = self.adjustments[position]
            step_fitted = adjustment.fitted(scores)
            fitted = step_fitted + fitted
            if position:
                scores = adjustment.input_scores(scores, step_fitted)
        return fitted

    def target_effects(self, scores: Floats) -> Floats:
        """Return how far each error in the targets moves the result that has these scores."""
        effects: list[Floats] = []
        for position in reversed(range(len(self.adjustments))):
            adjustment = self.adjustments[position]
            if adjustment.estimated is not None:
                effects.insert(0, adjustment.estimated.effects(scores))
            if position:
                scores = adjustment.input_scores(scores, adjustment.fitted(scores))
        return np.concatenate(effects)

    def weight_changes(self) -> Iterator[Floats]:
        """Yield how far each error in the targets moves the final weights."""
        for position, adjustment in enumerate(self.adjustments):
            for change in adjustment.estimated.weight_changes() if adjustment.estimated else ():
                for later in self.adjustments[position + 1 :]:
                    change = later.output_change(change)
                yield change
