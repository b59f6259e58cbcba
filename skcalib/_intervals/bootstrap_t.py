"""The studentised bootstrap, on Rao and Wu's rescaled replicates.

Each replicate gives an estimate θ* and a linearised standard error s*, and so a pivot
t* = (θ* − θ̂)/s*. With s the full sample's standard error, the limits are

    θ̂ − s × (the upper quantile of t*)   and   θ̂ − s × (the lower quantile of t*).

The pivots are replicates × domains × columns. A total or a ratio without weighting steps is worked
out for many replicates at once, from the units' totals; anything else is refitted in each.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skcalib._design.variance import DomainLayout
from skcalib._intervals.base import Rule, Student
from skcalib._intervals.inference import Inference
from skcalib._support.grouping import indicators
from skcalib._support.limits import BLOCK
from skcalib._support.messages import warn
from skcalib._support.progress import progress
from skcalib._support.records import record
from skcalib._support.typing import Codes, Floats
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.scores import Scores
from skcalib._variance.replicated.replay import check_held, describe_failures, replay
from skcalib._variance.replicated.schemes import Resamples
from skcalib.exceptions import CalibrationError, VarianceWarning

# (B + 1) × tail may fall short of a whole rank by this much through rounding alone.
_RANK_ROUNDING = 1e-9
# A base below this share of the full sample's is that of a replicate with no row in the domain.
_EMPTY_BASE = 1e-12
# A replicate's difference or standard error below this share of the full sample's error is zero.
_NEGLIGIBLE = 1e-9


@record
class _Studentised(Inference):
    """`pivots` holds the replicates' t values, sorted; those that have none come last."""

    pivots: Floats

    def limits(self, tail: float) -> tuple[Floats, Floats]:
        count = (~np.isnan(self.pivots)).sum(axis=0, keepdims=True)
        rank = np.floor((count + 1) * tail + _RANK_ROUNDING).astype(np.intp)
        lowest = np.take_along_axis(self.pivots, np.maximum(rank - 1, 0), axis=0)[0]
        highest = np.take_along_axis(
            self.pivots, np.maximum(count - np.maximum(rank, 1), 0), axis=0
        )[0]
        enough = rank[0] > 0
        return self.spanning(np.where(enough, highest, np.inf), np.where(enough, -lowest, np.inf))


def _add_up(values: Floats, codes: Codes, n_groups: int) -> Floats:
    """Add up replicates × items by the items' groups."""
    if len(values) == 1:
        return np.bincount(codes, values[0], n_groups)[None].astype(float)
    return np.asarray((indicators(codes, n_groups).T @ values.T).T)


def _variances(scheme: Resamples, layout: DomainLayout, totals: Floats, counts: Floats) -> Floats:
    """Return replicates × domains of variances, with each draw as a separate unit.

    `totals` holds each entry's score for one draw, and `counts` how often it was drawn.
    """
    n_cells = len(layout.stratum)
    draws, sizes = scheme.draws[layout.stratum], layout.stage.sizes[layout.stratum]
    means = _add_up(counts * totals, layout.cell, n_cells) / draws
    squares = _add_up(counts * (totals - means[:, layout.cell]) ** 2, layout.cell, n_cells)
    squares += (draws - _add_up(counts, layout.cell, n_cells)) * means**2
    factors = layout.multiplier * sizes / (draws - 1)
    return _add_up(factors * squares, layout.level, layout.n_groups + 1)[:, :-1]


def _design_weighted(analysis: Analysis, scheme: Resamples) -> Iterator[tuple[Floats, Floats]]:
    """Yield estimates and variances for many replicates at once, from the units' totals."""
    full, weights = analysis.estimate, analysis.chain.weights
    layout = analysis.scores.layout(scheme.stage)
    units, level, width = layout.entry_unit, layout.level[layout.cell], layout.n_groups + 1
    scores = [layout.totals(weights * full.scores(j)) for j in range(analysis.scores.n_columns)]
    shares = layout.totals(weights * full.shares())
    # A unit that is drawn `counts` times has its weights multiplied by base + step × counts.
    base, step = (values[units] for values in scheme.line())
    for unit_counts in scheme.counts(max(BLOCK // 8 // len(units), 1)):
        counts = unit_counts[:, units]
        factors = base + step * counts
        growth = _add_up(factors * shares, level, width)
        growth[np.abs(growth) < _EMPTY_BASE] = np.nan
        values, variances = [], []
        for j, totals in enumerate(scores):
            shift = _add_up(factors * totals, level, width)
            if full.statistic.is_centred:
                shift /= growth
                totals = (totals - shift[:, level] * shares) / growth[:, level]
                shift[:, :-1] += full.values[:, j]
            values.append(shift[:, :-1])
            variances.append(_variances(scheme, layout, totals, counts))
        yield np.stack(values, axis=-1), np.stack(variances, axis=-1)


def _refitted(analysis: Analysis, scheme: Resamples) -> Iterator[tuple[Floats, Floats]]:
    """Yield one replicate's estimates and variances at a time, with every step refitted."""
    failures: dict[int, CalibrationError] = {}
    drawn, generator = enumerate(scheme.counts(1)), np.random.default_rng([scheme.seed, 1])
    replicates = replay(analysis.chain, scheme, failures)
    for number, chain in progress(replicates, len(scheme.scales), "replicate"):
        counts = next(counts for position, counts in drawn if position == number)
        estimate = analysis.statistic.at(chain.weights)
        linearised = Scores(estimate, chain)
        # Estimated targets add a normal error of known variance. No limit involves two results,
        # so one draw serves them all.
        variances = linearised.target_variance.copy()
        values = estimate.values + np.sqrt(variances) * generator.standard_normal()
        for block in linearised.blocks():
            layout, scores = block.terms[0]
            totals, entry_counts = layout.totals(scores)[None], counts[:, layout.entry_unit]
            (variance,) = _variances(scheme, layout, totals, entry_counts)
            variances[block.rows, block.column] += variance
        yield values[None], variances[None]
    if failures:
        message = describe_failures(failures, len(scheme.scales))
        if len(failures) == len(scheme.scales):
            raise CalibrationError(message)
        warn(f"{message} They are left out, so the interval may be too short.", VarianceWarning)


@record
class BootstrapT(Rule):
    """Limits from the replicates' t values."""

    scheme: Resamples

    def infer(self, analysis: Analysis) -> Inference:
        analysis.chain.design.check_replicable()
        # The pivots need only the shape; unequal probabilities enter by the standard error.
        scheme = replace(self.scheme, stage=replace(self.scheme.stage, emphasis=None))
        student = Student().infer(analysis)
        check_held(len(scheme.scales), student.estimate.size, "results")
        if not scheme.stage.multiplier.any() and np.any(student.standard_error > 0):
            raise ValueError(
                "Every first-stage unit was taken, so there is nothing to resample, yet later "
                "stages or nonresponse add variance. Use AutoInterval."
            )
        is_direct = analysis.statistic.is_linear and not analysis.chain.weighters
        run = _design_weighted if is_direct else _refitted
        pivots, done = np.full((len(scheme.scales), *student.estimate.shape), np.nan), 0
        rounding = _NEGLIGIBLE * student.standard_error
        for values, variances in run(analysis, scheme):
            differences, errors = values - student.estimate, np.sqrt(variances)
            ratios = differences / np.where(errors > rounding, errors, 0)
            pivots[done : done + len(values)] = np.where(np.abs(differences) <= rounding, 0, ratios)
            done += len(values)
        pivots.sort(axis=0)
        return _Studentised(student.estimate, student.standard_error, student.df, pivots)
