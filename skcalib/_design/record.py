"""The immutable record of how the sample was drawn, and its checks.

A design with several stages has the variance V₁ + Σ f₁ V₂ + Σ f₁ f₂ V₃ + …, where each V is the
sum of squares of one stage within a unit of the stage above, and each f is that unit's chance.
Without a stage's population size its f counts as 0, and the later terms drop out.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from skcalib._design.draw import Draw, promote_certain, row_fractions
from skcalib._design.lonely import MERGE_STRATA, centre_on_all, collapse, make_stage
from skcalib._design.two_phase import SecondPhase, check_classes, find_second_phase
from skcalib._design.unequal import Unequal, describe_unequal, warn_if_subsampled
from skcalib._design.variance import Stage
from skcalib._inputs.labels import Labels
from skcalib._inputs.sample import Sample
from skcalib._support.grouping import cross, some, sums
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats, Mask

# Weights whose sum is within this share of a size add up to it, as far as rounding lets them.
_SAME_SIZE = 0.01


@record
class Design:
    """Stages of selection, design weights and an optional second phase."""

    #: The stages, first to last.
    draws: tuple[Draw, ...]
    #: The design weights of the whole sample.
    first_phase_weights: Floats
    #: The same, expanded for the second phase if any, and zero outside it.
    weights: Floats
    #: False if the weights are 1 because nothing was known about them.
    is_weighted: bool
    #: The rows whose weight is not zero; None if none is.
    measured: Mask | None
    second_phase: SecondPhase | None
    lonely: str
    #: The stratum into which the user merged each one for the variance, if any.
    merging: Codes | None = None
    #: The first stage's probabilities, unless it is simple random within strata.
    unequal: Unequal | None = None

    @property
    def is_poisson(self) -> bool:
        """Whether the first-stage units were drawn independently of each other."""
        return self.unequal is not None and self.unequal.is_poisson

    def subsampled(self, phase: SecondPhase) -> "Design":
        """Return the design with this second phase, and the weights that go with it."""
        weights = self.first_phase_weights * phase.rows / phase.fractions[phase.row_class]
        return replace(self, weights=weights, measured=_measured(weights), second_phase=phase)

    def check_replicable(self) -> None:
        """Refuse a design whose variance no replicates of the first stage have."""
        if self.unequal is not None and self.unequal.form is not None:
            raise ValueError(
                "Replicates cannot honour joint_probabilities=, since they treat all pairs of "
                "units alike. Use variance='taylor', or inclusion_probability alone."
            )
        if self.lonely == "adjust" and self.stages[0].pooled is not None:
            raise ValueError(
                "Replicates cannot centre a stratum with one unit on the mean of all units, as "
                "lonely='adjust' asks. Use variance='taylor', or lonely='collapse'."
            )

    @cached_property
    def variance_draws(self) -> Sequence[Draw]:
        """The stages as the variance sees them: strata merged, certain clusters promoted."""
        first = self.draws[0] if self.merging is None else self.draws[0].merge(self.merging)
        if self.unequal is not None:
            first = self.unequal.set_aside_certain(first)
        first, *later = promote_certain([first, *self.draws[1:]])
        if self.lonely == "collapse" and self.second_phase is None and not self.is_poisson:
            weight_sums = sums(first.row_stratum, self.weights, len(first.sizes))
            first = first.merge(collapse(first.sizes, first.fractions, weight_sums))
        return first, *later

    @property
    def first_draw(self) -> Draw:
        """The first stage as the variance sees it."""
        return self.variance_draws[0]

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The first phase's sums of squares. Raises here if a stratum is lonely."""
        first, *later = self.variance_draws
        stages = [self._first_stage()]
        if not later or first.population is None:
            return tuple(stages)
        # A later stage counts in proportion to the chances of the units above it.
        chances_above, top = first.fractions[first.stratum], first.stratum
        if self.unequal is not None:
            chances_above = self.unequal.unit_chances(first)
        lonely = self._later_lonely
        for number, draw in enumerate(later, 2):
            noun = f"stage {number} of cluster"
            stages.append(make_stage(draw, chances_above * (1 - draw.fractions), top, lonely, noun))
            if draw.population is None:
                break
            chances_above, top = (chances_above * draw.fractions)[draw.stratum], top[draw.stratum]
        return tuple(stages)

    @property
    def _later_lonely(self) -> str:
        """The remedy within a cluster, where a lone unit is itself the mean of all."""
        return "certainty" if self.lonely == "adjust" else self.lonely

    def _first_stage(self) -> Stage:
        draw, unequal = self.first_draw, self.unequal
        fractions = draw.fractions
        if unequal is not None:
            fractions = sums(draw.stratum, unequal.unit_chances(draw), 0) / draw.sizes
        top = np.arange(len(fractions))
        if unequal is not None and unequal.is_poisson:
            # Only the certain clusters that became strata can be lonely, as in a later stage.
            corrections = np.where(unequal.uncertain_strata(draw), 0, 1 - fractions)
            stage = make_stage(draw, corrections, top, self._later_lonely, "cluster")
            return unequal.with_poisson_squares(stage, draw)
        stage = make_stage(draw, 1 - fractions, top, self.lonely, "stratum")
        if self.lonely == "adjust":
            drawn = self.draws[0]
            chances = drawn.fractions[drawn.row_stratum] if unequal is None else unequal.chances
            stage = centre_on_all(stage, drawn.unit, chances)
        return stage if unequal is None else unequal.refine(stage, draw)

    @property
    def fractions(self) -> Floats:
        """The share of each first-stage stratum that was measured; 0 if it is not known.

        With unequal probabilities it is the mean of the sampled units' chances.
        """
        phase = self.second_phase
        return self.first_draw.fractions * (1.0 if phase is None else phase.stratum_fractions)

    @property
    def row_fractions(self) -> Floats:
        """Each row's chance to be measured, as far as the variance corrects for it."""
        if self.unequal is not None:
            return self.unequal.chances * row_fractions(self.draws[1:])
        phase, fractions = self.second_phase, row_fractions(self.draws)
        return fractions if phase is None else fractions * phase.fractions[phase.row_class]

    @property
    def stratum_df(self) -> Floats:
        """The degrees of freedom of each first-stage stratum's variance part."""
        phase = self.second_phase
        if phase is None:
            return np.maximum(self.first_draw.sizes - 1, 1)
        return phase.stratum_df(self.subsampled(phase).weights)


def make_design(sample: Sample, lonely: str) -> Design:
    """Build and check the design."""
    draws, weights, unequal = _make_draws(sample), sample.weights, None
    if sample.chances is not None:
        draws[0], unequal = describe_unequal(draws[0], sample.chances, sample.joint_chances)
        if weights is not None and len(draws) == 1:
            warn_if_subsampled(draws[0], sample.chances, weights)
    elif weights is not None:
        _refuse_overall_size(sample, draws[0], weights)
    is_weighted = weights is not None or draws[0].population is not None
    if weights is None:
        weights = _implied_weights(draws, sample)
    design = Design(
        draws=tuple(draws),
        first_phase_weights=weights,
        weights=weights,
        is_weighted=is_weighted,
        measured=_measured(weights),
        second_phase=None,
        lonely=lonely,
        unequal=unequal,
    )
    if sample.phase2 is None:
        return design
    return design.subsampled(_make_second_phase(design, sample.phase2, sample.phase2_strata))


def _measured(weights: Floats) -> Mask | None:
    return weights != 0 if np.count_nonzero(weights) < len(weights) else None


def _make_draws(sample: Sample) -> list[Draw]:
    if sample.strata is None:
        parent, n_parents, names = np.zeros(sample.n_rows, dtype=np.intp), 1, None
    else:
        parent, names = sample.strata.codes, sample.strata.levels
        n_parents = len(names)
    stages: list[Labels | None] = [*sample.clusters] or [None]
    draws: list[Draw] = []
    # With no population sizes there is one entry, and only the first stage matters.
    for clusters, size in zip(stages, sample.population_sizes, strict=False):
        if clusters is None:
            unit, stratum, label = None, parent.copy() if names is not None else parent, parent
        else:
            unit, stratum, label = cross(parent, n_parents, clusters.codes, clusters.size)
        sizes = np.bincount(stratum, minlength=n_parents).astype(float)
        draw = Draw(unit, stratum, sizes, None, names)
        if size is not None:
            noun = "cluster" if draws else "stratum"
            draw = Draw(unit, stratum, sizes, _population(size, parent, draw, noun), names)
        draws.append(draw)
        if clusters is not None and unit is not None:
            parent, n_parents, names = unit, len(stratum), clusters.levels[label]
    return draws


def _population(size: Floats | float, parent: Codes, draw: Draw, noun: str) -> Floats:
    """Reduce `population_size` to one checked count a stratum."""
    population = np.empty(len(draw.sizes))
    if isinstance(size, float):
        population[:] = size
    else:
        population[parent] = size
        varies = population.take(parent) != size
        if some(varies):
            row = varies.argmax()
            where = draw.describe(np.arange(len(population)) == parent[row], noun)
            raise ValueError(
                f"population_size varies within {where}: it is {size[row]:.12g} in "
                f"row {row} and {population[parent[row]]:.12g} elsewhere. It must be "
                f"the number of sampling units in the row's {noun}."
            )
    short = population < draw.sizes
    if some(short):
        first = short.argmax()
        raise ValueError(
            "population_size is below the number of sampled units in "
            f"{draw.describe(short, noun)}: {population[first]:g} against "
            f"{draw.sizes[first]:g}. It is a count of sampling units (clusters, if "
            "any), never a sampling fraction."
        )
    return population


def _implied_weights(draws: list[Draw], sample: Sample) -> Floats:
    weights = np.ones(sample.n_rows)
    for draw in draws:
        if draw is draws[0] and sample.chances is not None:
            weights /= sample.chances
        elif draw.population is not None:
            weights *= (draw.population / draw.sizes).take(draw.row_stratum)
        elif len(draws) > 1:
            raise ValueError(
                "Weights cannot be derived when a stage has no population_size. Pass sample_weight."
            )
    return weights


def _refuse_overall_size(sample: Sample, draw: Draw, weights: Floats) -> None:
    """Catch the whole population's size given where each stratum's is meant."""
    if draw.population is None or draw.unit is not None or len(draw.sizes) == 1:
        return
    size = draw.population[0]
    if (draw.population == size).all() and abs(weights.sum() / size - 1) < _SAME_SIZE:
        if abs(weights.mean() - 1) < _SAME_SIZE and size > sample.n_rows * (1 - _SAME_SIZE):
            return  # Weights scaled to the sample size say nothing of the population.
        raise ValueError(
            f"population_size is {size:g} in every stratum, which is what the weights "
            "of all strata add up to. It must be the size of the row's own stratum: "
            "pass a mapping by stratum."
        )


def _make_second_phase(design: Design, rows: Mask, classes: Labels | None) -> SecondPhase:
    draw = design.draws[0]
    if design.lonely != "raise":
        raise ValueError(f"lonely= does not apply to a two-phase design. {MERGE_STRATA}")
    if design.is_poisson:
        raise ValueError(
            "phase2 cannot be combined with Poisson sampling. If the second phase was drawn unit "
            "by unit too, pass its rows alone, with the product of both chances as "
            "inclusion_probability."
        )
    if design.unequal is not None:
        raise ValueError(
            "phase2 cannot be combined with unequal inclusion_probability or with "
            "joint_probabilities. Give their inverses as sample_weight instead, which treats "
            "the first phase as of fixed size and drawn with replacement."
        )
    if len(design.draws) > 1:
        raise ValueError(
            "phase2 cannot be combined with a population_size or inclusion_probability for "
            "several stages. Give the first-stage clusters and sample_weight, without them."
        )
    phase = find_second_phase(rows, draw, draw.row_stratum if classes is None else classes.codes)
    thin = (draw.sizes == 1) & (draw.fractions < 1)
    if classes is None:
        thin |= phase.sizes < np.minimum(phase.first_sizes, 2)
    if thin.any():
        raise ValueError(
            f"Fewer than two units are in phase2 in {draw.describe(thin)}. A two-phase "
            "design needs two in every stratum that is not taken whole, and lonely= "
            "does not apply to it. If the second phase was drawn within other classes, pass "
            f"phase2_strata. {MERGE_STRATA}"
        )
    if classes is not None:
        check_classes(phase, classes.levels)
    return phase
