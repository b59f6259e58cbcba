"""What a weighting step returns, and a run of steps from the design weights on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import field
from functools import cached_property
from typing import Any

from skcalib._design.record import Design
from skcalib._design.variance import Stage
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._weighting.regressors import NormalEquations, Regressors


@record
class Weights:
    """The weights that enter a step."""

    #: The current weights.
    values: Floats
    #: How many times a replicate counts each row; None in the full sample.
    multiplicity: Floats | None = None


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

    def coefficients(self, scores: Floats) -> Floats:
        """Regress the scores."""
        return self.equations.solve(self.right.totals(self.weights * scores))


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
class Adjustment:
    """New weights, and the map z → `factor` × z − Σ projections of z."""

    weights: Floats
    factor: Floats | float
    projections: tuple[Projection, ...] = ()
    # Whatever else the step worked out, for its own use.
    details: dict[str, Any] = field(default_factory=dict)
    # The factor and the projections' scales for a change in an input weight, where
    # that differs from counting the row more often: a capped weight does not move.
    slopes: tuple[Floats | float, ...] | None = None

    @property
    def backward(self) -> tuple[Floats | float, ...]:
        """The factor, then each projection's scale, that earlier steps are credited by."""
        return self.slopes or (self.factor, *(p.scale for p in self.projections))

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


class Weighter(ABC):
    """A step with its columns read: it can be run on any set of input weights."""

    #: Whether the output weights are on the population's scale whatever came in.
    sets_scale = False
    #: The rows still measured after the step; None if it loses none.
    measured: Mask | None = None
    #: A known size that divides the total to give the whole population's mean.
    mean_divisor: float | None = None

    @abstractmethod
    def adjust(self, weights: Weights, start: Adjustment | None) -> Adjustment:
        """Run the step; for a replicate, `start` is the full sample's result."""

    def components(
        self, before: list[Component], adjustment: Adjustment, design: Design
    ) -> list[Component]:
        """Return the components of the variance once this step is credited."""
        return [adjustment.carry(component) for component in before]

    def benchmarks(self, adjustment: Adjustment) -> list[tuple[str, float]]:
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
    weighters: tuple[Weighter, ...] = ()
    adjustments: tuple[Adjustment, ...] = ()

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

    def extend(self, weighter: Weighter, start: Adjustment | None = None) -> "Chain":
        """Run one more step."""
        entering = Weights(self.weights, self.start.multiplicity)
        return Chain(
            self.design,
            self.start,
            self.measured if weighter.measured is None else weighter.measured,
            (*self.weighters, weighter),
            (*self.adjustments, weighter.adjust(entering, start)),
        )

    def replay(self, multiplicity: Floats) -> "Chain":
        """Run every step again on a replicate, given as a factor for each row."""
        self.design.check_replicable()
        values = self.design.weights * multiplicity
        chain = Chain(self.design, Weights(values, multiplicity), self.measured)
        for weighter, full in zip(self.weighters, self.adjustments, strict=True):
            chain = chain.extend(weighter, full)
        return chain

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
            projections = adjustment.projections
            own = [p.left.combine(p.coefficients(scores)) for p in projections]
            fitted = own + fitted
            if position:
                factor, *scales = adjustment.backward
                scores = factor * scores
                for scale, values in zip(scales, own, strict=True):
                    scores -= scale * values
        return fitted
