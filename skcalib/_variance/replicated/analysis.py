"""Refit the weighting steps and the statistic in every replicate."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from skcalib._statistics.base import Estimate
from skcalib._statistics.contrast import Contrast
from skcalib._statistics.labels import name_results
from skcalib._statistics.outcomes import Domains
from skcalib._support.limits import BLOCK
from skcalib._support.messages import warn
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._variance.analysis import Analysis
from skcalib._variance.replicated.published import Published
from skcalib._variance.replicated.rank import ranks
from skcalib._variance.replicated.replay import (
    Failures,
    Memory,
    check_held,
    describe_failures,
    final_weights,
)
from skcalib._variance.replicated.schemes import Scheme
from skcalib._variance.replicated.sums import Sums
from skcalib._variance.replicated.threads import one_blas_thread
from skcalib._weighting.chain import Chain
from skcalib.exceptions import CalibrationError, VarianceWarning


@record
class ReplicatePlan:
    """Replicates, and how to use them."""

    scheme: Scheme
    about_mean: bool
    #: Whether a replicate that cannot be weighted only warns.
    omit: bool
    memory: Memory | None = None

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
            n_replicates = len(self.scheme.scales)
            message = describe_failures(failures, n_replicates)
            if not self.omit or len(failures) == n_replicates:
                raise CalibrationError(f"{message} To leave them out, set on_failure='omit'.")
            warn(f"{message} They are left out, so the variance may be too small.", VarianceWarning)

    @property
    def df(self) -> float | None:
        """The whole sample's degrees of freedom; None where the design gives them."""
        if not isinstance(self.scheme, Published):
            return None
        return self._rank - 1 if self.scheme.df is None else self.scheme.df

    def domain_df(self, domains: Domains) -> Floats:
        """Return the degrees of freedom that supplied replicates give each domain's own rows."""
        if domains.groups is None:
            return np.array([self.df])
        assert isinstance(self.scheme, Published)
        own, stated = self._ranks(domains), self.scheme.df
        df = np.maximum(own - 1, 0)
        if stated is None:
            return df
        return np.where(own >= self._rank, stated, np.minimum(df, stated))

    def scaled(self, differences: Floats) -> Floats:
        """Scale differences from the full sample so that their squares add up to a variance.

        The replicates that have a result stand in for those that have none.
        """
        scales, missing = self.scheme.scales[:, None, None], np.isnan(differences)
        scaled = np.where(missing, 0.0, differences)
        if self.about_mean:
            counted = ~missing & (scales > 0)
            centres = scaled.sum(axis=0, where=counted) / np.maximum(counted.sum(axis=0), 1)
            np.subtract(scaled, centres, out=scaled, where=counted)
        lost = np.broadcast_to(scales, missing.shape).sum(axis=0, where=missing)
        share = 1 - lost / (scales.sum() or 1)
        scaled *= np.sqrt(scales)
        scaled /= np.sqrt(np.where(share > 1e-9, share, np.nan))
        return scaled

    @cached_property
    def _rank(self) -> float:
        return float(self._ranks(Domains(None, 1))[0])

    def _ranks(self, domains: Domains) -> Floats:
        assert isinstance(self.scheme, Published)
        self.scheme.check()
        with one_blas_thread():
            return ranks(self.scheme.columns, domains)


@record
class Replicated(Analysis):
    """An analysis whose variance comes from replicates; `known` spares running them."""

    plan: ReplicatePlan
    known: tuple[Floats, Floats] | None = None

    @cached_property
    def replicates(self) -> tuple[Floats, Floats]:
        """Every replicate's values, NaN where it has none, and its bases."""
        return self.known or _run(self, self.plan)

    @cached_property
    def variance(self) -> Floats:
        return _by_domains(self.replicates[0], lambda own: (self._deviations(own) ** 2).sum(axis=0))

    @cached_property
    def df(self) -> Floats:
        if not isinstance(self.plan.scheme, Published):
            return self.design_df
        _ = self.replicates  # First, so that the columns are checked along with their sums.
        return self.plan.domain_df(self.domains)[:, None]

    def covariance(self) -> Floats:
        deviations = np.empty_like(self.replicates[0])
        for own in _blocks(deviations):
            deviations[:, own] = np.nan_to_num(self._deviations(own))
        flat = deviations.reshape(-1, self.estimate.values.size)
        return np.asarray(flat.T @ flat)

    def moving_variance(self) -> Floats:
        """Follow Godambe's section 4: the variance over replicates, with θ held fixed."""
        (values, bases), full = self.replicates, self.estimate

        def coefficients(own: slice) -> Floats:
            growth = np.ones_like(bases[:, own, None])
            if self.statistic.is_centred:
                growth = (bases[:, own] / full.bases[own])[..., None]
            fixed = self.plan.scaled(growth * (values[:, own] - full.values[own]))
            moving = np.broadcast_to(self.plan.scaled(growth - 1), fixed.shape)
            pairs = ((fixed, fixed), (2 * fixed, moving), (moving, moving))
            return np.stack([(left * right).sum(axis=0) for left, right in pairs], axis=-1)

        return _by_domains(values, coefficients)

    def derive(self, contrast: Contrast) -> Analysis:
        estimate = contrast.at(self.estimate.weights)
        return Replicated(estimate, self.chain, self.plan, contrast.combine(*self.replicates))

    def _deviations(self, own: slice) -> Floats:
        return self.plan.scaled(self.replicates[0][:, own] - self.estimate.values[own])


def _blocks(table: Floats) -> list[slice]:
    """Split the domains of replicates × domains × columns, so that no copy of it is made."""
    n_replicates, n_domains, n_columns = table.shape
    step = max(BLOCK // 8 // max(n_replicates * n_columns, 1), 1)
    return [slice(start, start + step) for start in range(0, n_domains, step)]


def _by_domains(table: Floats, reduce: Callable[[slice], Floats]) -> Floats:
    return np.concatenate([reduce(own) for own in _blocks(table)])


def _run(analysis: Analysis, plan: ReplicatePlan) -> tuple[Floats, Floats]:
    """Evaluate the statistic in every replicate."""
    full, n_replicates = analysis.estimate, len(plan.scheme.scales)
    check_held(n_replicates, full.values.size, "results")
    values = np.full((n_replicates, *full.values.shape), np.nan)
    bases = np.full((n_replicates, len(full.values)), np.nan)
    failures: Failures = {}
    for number, results in _evaluate(full, analysis.chain, plan, failures):
        values[number], bases[number] = results
    plan.report(failures)
    is_lone = _settle_still(analysis, plan, values, bases, bool(failures))
    lost = _by_domains(values, lambda own: np.isnan(values[:, own]).sum(axis=0)) - len(failures)
    thin = (lost > 0) & np.isfinite(full.values) & ~is_lone
    if thin.any() and (thin := thin & (analysis.design_df > 0)).any():
        warn(
            f"Up to {lost[thin].max()} of {n_replicates} replicates hold no row of "
            f"{name_results(full.statistic, thin)}, or give it no solution, and are left out of "
            "its variance.",
            VarianceWarning,
        )
    return values, bases


def _evaluate(
    full: Estimate, chain: Chain, plan: ReplicatePlan, failures: Failures
) -> Iterator[tuple[int, tuple[Floats, Floats]]]:
    """Yield each replicate's number, and its values and bases."""
    sums, scheme = Sums.of(full), plan.scheme
    if sums is None:
        for number, weights in plan.final_weights(chain, failures):
            estimate = full.statistic.at(weights)
            yield number, (estimate.values, estimate.bases)
    elif isinstance(scheme, Published) and not chain.weighters:
        totals = np.empty(len(scheme.scales))
        for number, product in enumerate(scheme.columns.products(sums.matrix)):
            totals[number] = sums.weight_sum(product)
            yield number, sums.read(product)
        scheme.check(totals)
    else:
        for number, weights in plan.final_weights(chain, failures):
            yield number, sums.read(sums.matrix @ weights)


def _settle_still(
    analysis: Analysis, plan: ReplicatePlan, values: Floats, bases: Floats, has_failures: bool
) -> Mask:
    """Amend the `values` of results that no replicate moves; return those that have no variance."""
    full = analysis.estimate

    def reach(table: Floats, centres: Floats) -> Floats:
        most, least = (f.reduce(table, axis=0, initial=np.nan) for f in (np.fmax, np.fmin))
        return np.asarray(np.fmax(np.fmax(most - centres, centres - least), 0))

    is_still = reach(values, full.values) <= 1e-7 * np.abs(full.values)
    if not is_still.any():
        return is_still
    is_exact = analysis.scores.variance <= (1e-12 * full.values) ** 2
    np.copyto(values, full.values, where=is_still & is_exact)  # The rest is rounding.
    # A mean that stays put while its base moves lies within one unit, which supplied
    # replicates do not otherwise reveal.
    moves = reach(bases, full.bases) > 1e-3 * np.abs(full.bases)
    moves |= np.isnan(bases.sum(axis=0)) & (not has_failures)
    is_hidden = isinstance(plan.scheme, Published) and full.statistic.is_centred
    is_lone: Mask = is_still & ~is_exact & moves[:, None] & is_hidden
    values[:, is_lone] = np.nan
    return is_lone
