"""The variance of an estimate from its replicates, with the weighting steps refitted in each.

    v = Σ_r c_r (θ_r − θ)²

θ is the full sample's estimate or, with `about_mean`, the mean of the θ_r. A result that some
replicates lack is scaled up by Σ c_r over all replicates ÷ Σ c_r over those that have it.
The replicates' values are replicates × domains × columns, and their bases replicates × domains.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from skcalib._inputs.sample import Sample
from skcalib._statistics.base import Estimate
from skcalib._statistics.contrast import Contrast
from skcalib._statistics.labels import name_results
from skcalib._statistics.model import Model
from skcalib._statistics.outcomes import Domains
from skcalib._support.limits import BLOCK
from skcalib._support.messages import warn
from skcalib._support.progress import progress
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._variance.analysis import Analysis
from skcalib._variance.replicated.engine_sums import EngineSums
from skcalib._variance.replicated.hidden_units import hidden_design
from skcalib._variance.replicated.replay import (
    Failures,
    Memory,
    check_held,
    describe_failures,
    final_weights,
)
from skcalib._variance.replicated.schemes import Scheme
from skcalib._variance.replicated.sums import Sums
from skcalib._variance.replicated.unmoved import find_unmoved
from skcalib._weighting.chain import Chain
from skcalib.exceptions import CalibrationError, VarianceWarning

# A share of the scales this small is rounding: no replicate has the result.
_NONE_KEPT = 1e-9
# A replicate moves an estimate by about 1/√Σ scales of its standard error. The sum is 1 for the
# bootstrap, 4 for Fay's 0.5, and the degrees of freedom for a jackknife. Past this sum the moves
# are too slight to average out the jumps of a statistic that rests on a quantile.
_JACKKNIFE_SCALES = 8
# A model is refitted to this many replicates at a time, or to as many as have this many weights.
_MOST_REFITTED, _REFITTED_WEIGHTS = 16, 2 * BLOCK


@record
class ReplicatePlan:
    """Replicates, and how to use them."""

    scheme: Scheme
    about_mean: bool
    #: Whether a replicate that cannot be weighted only warns.
    omit: bool
    #: The factor on each square: the scheme's, and then those of the replicates that move
    #: estimated targets.
    scales: Floats
    memory: Memory | None = None
    #: What adds up one fit's supplied replicates, if they are in a lazy frame.
    engine: EngineSums | None = None

    def for_sample(self, sample: Sample) -> "ReplicatePlan":
        """Return the plan of one fit, which lets the engine of a lazy frame do its sums.

        Such a plan remembers no weights, since they would take as much memory as the file's.
        """
        engine = EngineSums.of(sample)
        return self if engine is None else replace(self, engine=engine, memory=None)

    def remembering(self) -> "ReplicatePlan":
        """Return a plan that solves a chain's replicates once, however many statistics use them."""
        return self if self.memory else replace(self, memory=Memory())

    def final_weights(self, chain: Chain, failures: Failures) -> Iterator[tuple[int, Floats]]:
        """Yield each replicate's number and weights; note those that have none in `failures`."""
        source = self.memory.final_weights if self.memory and chain.weighters else final_weights
        return source(chain, self.scheme, failures)

    def report(self, failures: Failures) -> None:
        """Raise for replicates that could not be weighted, or warn if they may be left out."""
        if failures:
            n_replicates = len(self.scales)
            message = describe_failures(failures, n_replicates)
            if not self.omit or len(failures) == n_replicates:
                raise CalibrationError(f"{message} To leave them out, set on_failure='omit'.")
            warn(f"{message} They are left out, so the variance may be too small.", VarianceWarning)

    @property
    def df(self) -> float | None:
        """The whole sample's degrees of freedom; None where the design gives them."""
        df = self.scheme.df(Domains(None, 1))
        return None if df is None else float(df[0])

    def scaled(self, differences: Floats) -> Floats:
        """Scale differences from the full sample so that their squares add up to a variance.

        The replicates that have a result stand in for those that have none.
        """
        scales, missing = self.scheme.scales[:, None, None], np.isnan(differences)
        whole = np.where(missing, 0.0, differences)
        # The replicates that move estimated targets are neither centred nor stood in for.
        whole[len(scales) :] *= np.sqrt(self.scales[len(scales) :, None, None])
        scaled, missing = whole[: len(scales)], missing[: len(scales)]
        if self.about_mean:
            counted = ~missing & (scales > 0)
            centres = scaled.sum(axis=0, where=counted) / np.maximum(counted.sum(axis=0), 1)
            np.subtract(scaled, centres, out=scaled, where=counted)
        lost = np.broadcast_to(scales, missing.shape).sum(axis=0, where=missing)
        share_kept = 1 - lost / (scales.sum() or 1)
        scaled *= np.sqrt(scales)
        scaled /= np.sqrt(np.where(share_kept > _NONE_KEPT, share_kept, np.nan))
        return whole


class Replicates(NamedTuple):
    """Every replicate's values, NaN where it has none, and its bases."""

    values: Floats
    bases: Floats
    #: The results that supplied replicates hold fixed, as domains × columns.
    is_fixed: Mask


@record
class Replicated(Analysis):
    """An analysis whose variance comes from replicates."""

    plan: ReplicatePlan
    #: The replicates' values and bases, if they follow from those of another analysis.
    known: tuple[Floats, Floats] | None = None

    @property
    def replicates(self) -> tuple[Floats, Floats]:
        """Every replicate's values, NaN where it has none, and its bases."""
        return self._replicates.values, self._replicates.bases

    @property
    def is_fixed(self) -> Mask:
        """Mark the results that supplied replicates hold fixed, though their rows differ.

        These are the publisher's control totals and their functions. Their variance is 0.
        """
        return self._replicates.is_fixed

    @cached_property
    def variance(self) -> Floats:
        def add_squares(block: slice) -> Floats:
            return np.asarray((self._deviations(block) ** 2).sum(axis=0))

        return _by_domains(self.replicates[0], add_squares)

    @cached_property
    def df(self) -> Floats:
        _ = self.replicates  # First, so that supplied columns are checked along with their sums.
        engine = self.plan.engine
        mixer = None if engine is None else partial(engine.mixtures, self.statistic)
        df = self.plan.scheme.df(self.domains, mixer)
        return self.design_df if df is None else df[:, None]

    @property
    def with_hidden_units(self) -> Analysis:
        """The linearised analysis on the units that supplied replicates hide; else this one."""
        design = hidden_design(self.plan.scheme, self.chain.design)
        return (
            self if design is None else Analysis(self.estimate, replace(self.chain, design=design))
        )

    @cached_property
    def rests_on_one_unit(self) -> Mask:
        # No total or ratio does, so those are spared the search for hidden units.
        units = self if self.statistic.is_linear else self.with_hidden_units
        return self.estimate.rests_on_one_unit(units.chain.design.first_draw, units.sampled_strata)

    def covariance(self) -> Floats:
        deviations = np.empty_like(self.replicates[0])
        for block in _blocks(deviations):
            deviations[:, block] = np.nan_to_num(self._deviations(block))
        flat = deviations.reshape(-1, self.estimate.values.size)
        return np.asarray(flat.T @ flat)

    def moving_variance(self) -> Floats:
        """Follow Godambe's section 4: the variance over replicates, with θ held fixed."""
        (values, bases), full = self.replicates, self.estimate

        def coefficients(block: slice) -> Floats:
            growth = np.ones_like(bases[:, block, None])
            if self.statistic.is_centred:
                growth = (bases[:, block] / full.bases[block])[..., None]
            constant = self.plan.scaled(growth * (values[:, block] - full.values[block]))
            slope = np.broadcast_to(self.plan.scaled(growth - 1), constant.shape)
            pairs = ((constant, constant), (2 * constant, slope), (slope, slope))
            return np.stack([(left * right).sum(axis=0) for left, right in pairs], axis=-1)

        return _by_domains(values, coefficients)

    def derive(self, contrast: Contrast) -> Analysis:
        estimate = contrast.at(self.estimate.weights)
        return Replicated(estimate, self.chain, self.plan, contrast.combine(*self.replicates))

    def _deviations(self, block: slice) -> Floats:
        return self.plan.scaled(self.replicates[0][:, block] - self.estimate.values[block])

    @cached_property
    def _replicates(self) -> Replicates:
        """Run the replicates, and settle the results that none of them moves."""
        failures: Failures = {}
        values, bases = self.known or _run(self.estimate, self.chain, self.plan, failures)
        unmoved = find_unmoved(
            self, self.plan.scheme, self.plan.scales, values, bases, len(failures)
        )
        np.copyto(values, self.estimate.values, where=unmoved.is_exact | unmoved.is_fixed)
        if self.known is None:
            self._warn_of_gaps(values, len(failures), unmoved.is_in_one_unit)
            values[:, unmoved.is_in_one_unit] = np.nan
        return Replicates(values, bases, unmoved.is_fixed)

    def _warn_of_gaps(self, values: Floats, n_failures: int, is_undefined: Mask) -> None:
        """Warn about results that a replicate lacks, though its weighting succeeded."""
        n_gaps = _by_domains(values, lambda block: np.isnan(values[:, block]).sum(axis=0))
        n_gaps -= n_failures
        has_gaps = (n_gaps > 0) & np.isfinite(self.estimate.values) & ~is_undefined
        if has_gaps.any() and (has_gaps := has_gaps & (self.design_df > 0)).any():
            warn(
                f"Up to {n_gaps[has_gaps].max()} of {len(values)} replicates hold no row of "
                f"{name_results(self.statistic, has_gaps)}, or give it no solution, and are left "
                "out of its variance.",
                VarianceWarning,
            )


def _blocks(table: Floats) -> list[slice]:
    """Split the domains of replicates × domains × columns, so that no copy of it is made."""
    n_replicates, n_domains, n_columns = table.shape
    step = max(BLOCK // 8 // max(n_replicates * n_columns, 1), 1)
    return [slice(start, start + step) for start in range(0, n_domains, step)]


def _by_domains(table: Floats, reduce: Callable[[slice], Floats]) -> Floats:
    return np.concatenate([reduce(block) for block in _blocks(table)])


def _run(
    full: Estimate, chain: Chain, plan: ReplicatePlan, failures: Failures
) -> tuple[Floats, Floats]:
    """Evaluate the statistic in every replicate."""
    n_replicates = len(plan.scales)
    check_held(n_replicates, full.values.size, "results")
    if not chain.weighters and (summed := plan.scheme.evaluate(full, plan.engine)) is not None:
        return summed
    values = np.full((n_replicates, *full.values.shape), np.nan)
    bases = np.full((n_replicates, len(full.values)), np.nan)
    for number, results in _evaluate(full, chain, plan, failures):
        values[number], bases[number] = results
    plan.report(failures)
    return values, bases


def _evaluate(
    full: Estimate, chain: Chain, plan: ReplicatePlan, failures: Failures
) -> Iterator[tuple[int, tuple[Floats, Floats]]]:
    """Yield each replicate's number, and its values and bases."""
    statistic, sums = full.statistic, Sums.of(full)
    replicates = progress(plan.final_weights(chain, failures), len(plan.scales), "replicate")
    if sums is not None:
        for number, weights in replicates:
            yield number, sums.read(sums.matrix @ weights)
    elif isinstance(statistic, Model):
        yield from _refit(statistic, replicates, len(full.weights))
    else:
        statistic = statistic.smoothed() if plan.scales.sum() > _JACKKNIFE_SCALES else statistic
        for number, weights in replicates:
            estimate = statistic.at(weights)
            yield number, (estimate.values, estimate.bases)


def _refit(
    model: Model, replicates: Iterator[tuple[int, Floats]], n_rows: int
) -> Iterator[tuple[int, tuple[Floats, Floats]]]:
    """Solve a model for several replicates at a time, which share their matrix products."""
    size = int(np.clip(_REFITTED_WEIGHTS // n_rows, 1, _MOST_REFITTED))
    block = np.empty((size, n_rows))
    while True:
        numbers = []
        for row, (number, weights) in zip(block, replicates, strict=False):
            row[:] = weights
            numbers.append(number)
        if not numbers:
            return
        for number, row, values in zip(
            numbers, block, model.refit(block[: len(numbers)]), strict=False
        ):
            yield number, (values, model.bases(row))
