"""The signs, in one fit, that its 95% limits will not cover.

Masks and other arrays are domains × columns. Limits are compared on the scale of the scores, which
for a quantile is that of a share. docs/coverage.md says how often the signs appear.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from skcalib._estimators.caveats import is_calibrated
from skcalib._estimators.results import Results
from skcalib._intervals.auto import Auto, Skewed
from skcalib._intervals.inference import Inference, critical_value
from skcalib._intervals.simple_random import OrderStatistics
from skcalib._statistics.linear import Total
from skcalib._statistics.outcomes import Domains
from skcalib._support.messages import listing
from skcalib._support.typing import Floats, Mask
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.scores import Scores
from skcalib._weighting.calibration import Calibration
from skcalib._weighting.chain import Chain

_TAIL = 0.025
# A limit is too short if AutoInterval's lies this many times as far from the estimate. Wald's
# limits for a rare share fall so short with seven cases or fewer, where they cover under 92%.
_MOST_SHORTFALL = 1.4
# With fewer degrees of freedom, the sample cannot show whether it is skewed.
_LEAST_DF = 5
# AutoInterval allows for skewness, but one this large says that a single unit decides it.
_MOST_SKEWNESS = 0.45
# Its limits rest on extrapolation if the frame lengthens them by this factor, or if so much
# of the frame's size lies beyond the largest sampled unit's.
_MOST_STRETCH, _MOST_EXCESS = 2.0, 0.2
# A known total this far out in the t distribution of its estimate is not chance.
_GAP_TAIL = 0.005

_AUTO = "Use AutoInterval, which allows for this."
_TAKE_ALL = "Put the largest units in a take-all stratum; planning.stratify finds where."
_LARGER = "Take a larger sample, or merge strata or domains."
_MODEL = "Try another working model: a further covariate, a square, or ModelAssistedEstimator."


class Doubt(NamedTuple):
    """A reason, with {} where the results are to be named, and what would help."""

    reason: str
    remedies: tuple[str, ...]


_Found: TypeAlias = Iterator[tuple[Doubt, Mask | bool]]


def find_doubts(results: Results) -> _Found:
    """Give each possible doubt, and mark the results that raise it."""
    analysis, inference = results.analysis, results.inference
    error = inference.working.standard_error
    yield Doubt("The sample is too thin to give a variance for {}.", (_LARGER,)), np.isnan(error)
    is_flat = _lack_width(analysis, inference.working)
    yield Doubt("The sample shows no variation for {}.", (_LARGER,)), is_flat
    if isinstance(results.rule, Auto):
        yield from _decided_by_one_unit(results)
    elif not isinstance(results.rule, OrderStatistics):  # Its limits are exact.
        yield from _shorter_than_auto(analysis, inference.working)
    if isinstance(inference, Skewed) and inference.giants is not None:
        yield from _missed_giants(results, inference)
    else:
        yield from _strained_weights(analysis)


def _lack_width(analysis: Analysis, inference: Inference) -> Mask:
    """Mark the intervals that are points, though no census or calibration fixes their value."""
    low, high = inference.limits(_TAIL)
    is_flat: Mask = (low == high) & analysis.is_uncertain & ~analysis.is_fixed
    if analysis.chain.projections:
        for column in np.flatnonzero(is_flat.any(axis=0)).tolist():
            is_flat[:, column] &= ~is_calibrated(analysis, column)
    return is_flat


def _shorter_than_auto(analysis: Analysis, fitted: Inference) -> _Found:
    """Find the limits that fall short of AutoInterval's, and name the likeliest cause."""
    auto = Auto().conclude(analysis).working
    shortfall = np.fmax(*(_reaches(auto) / _reaches(fitted)))
    is_short = (shortfall > _MOST_SHORTFALL) & (fitted.standard_error > 0)
    of_cases = _counts_cases(analysis)
    from_df = critical_value(auto.df, _TAIL) / critical_value(fitted.df, _TAIL)
    is_unstable = is_short & (from_df**2 > shortfall)
    is_unstable |= (fitted.df < _LEAST_DF) & (fitted.standard_error > 0)
    reason = "The variance for {} has few degrees of freedom: a few sampling units decide it."
    yield Doubt(reason, (_AUTO, _LARGER)), is_unstable
    reason = "Too few cases lie on one side for these limits to hold for {}."
    yield Doubt(reason, (_AUTO, _LARGER)), is_short & ~is_unstable & of_cases
    reason = (
        "The estimate for {} is skewed, or may be: a few units weigh heavily in it, and larger "
        "ones may have been missed."
    )
    yield (
        Doubt(reason, (_AUTO, *_remedies_for_skewness(analysis))),
        is_short & ~is_unstable & ~of_cases,
    )


def _reaches(inference: Inference) -> Floats:
    """Return the distances from the estimate to the lower and to the upper limit."""
    return np.abs(np.array(inference.limits(_TAIL)) - inference.estimate)


def _counts_cases(analysis: Analysis) -> Mask:
    """Mark the shares, counts and quantiles, which rest on how many rows have some property."""
    statistic = analysis.statistic
    is_binary = [statistic.binary(column) for column in range(len(statistic.labels))]
    return np.column_stack(is_binary) | statistic.is_inverted


def _remedies_for_skewness(analysis: Analysis) -> tuple[str, ...]:
    return (_TAKE_ALL, _LARGER, _MODEL) if analysis.chain.projections else (_TAKE_ALL, _LARGER)


def _decided_by_one_unit(results: Results) -> _Found:
    analysis, inference = results.analysis, results.inference
    skewness = np.reshape(inference.attributes["skewness_"], inference.estimate.shape)
    is_skewed = (np.abs(skewness) > _MOST_SKEWNESS) & ~_counts_cases(analysis)
    if isinstance(inference, Skewed) and inference.giants is not None:
        is_skewed &= (inference.giants.number > 0)[:, None]  # Otherwise no larger unit exists.
    reason = (
        "The estimate for {} is skewed: one or two units decide it, and larger ones may have been "
        "missed."
    )
    yield (
        Doubt(reason, _remedies_for_skewness(analysis)),
        is_skewed & (inference.standard_error > 0),
    )


def _missed_giants(results: Results, inference: Skewed) -> _Found:
    assert isinstance(results.rule, Auto)
    giants, frame = inference.giants, results.rule.frame
    assert giants is not None
    assert frame is not None
    lengths = _reaches(inference).sum(axis=0)
    is_stretched = lengths > _MOST_STRETCH * _reaches(replace(inference, giants=None)).sum(axis=0)
    doubtful = (is_stretched | (giants.excess > _MOST_EXCESS)[:, None]) & (lengths > 0)
    worst = np.where(doubtful.any(axis=1), giants.share, -1).argmax()
    number, held = int(giants.number[worst]), f"{giants.share[worst]:.0%} of {frame.name}"
    fact = f"the {number:,} largest units hold {held} and none was sampled"
    if number == 1:
        fact = f"the largest unit holds {held} and was not sampled"
    yield Doubt(f"The limits for {{}} rest on extrapolation: {fact}.", (_TAKE_ALL,)), doubtful


def _strained_weights(analysis: Analysis) -> _Found:
    if missed := _missed_totals(analysis):
        reason = (
            f"The weights for {{}} are strained: the known total of {listing(missed)} is far from "
            "what the sample gave before calibration. It missed large units, or the target is "
            "wrong."
        )
        check = "Check that the targets describe the population that was sampled."
        yield Doubt(reason, (_TAKE_ALL, check)), True
    if analysis.chain.weights.min() < 0:
        reason = "Some weights are negative, so the estimate for {} is an extrapolation."
        yield Doubt(reason, ("Use RakingCalibrator or ratio_bounds.", _MODEL)), True


def _missed_totals(analysis: Analysis) -> list[str]:
    """Name the numeric targets that the weights before their step missed by too much."""
    whole, chain, missed = analysis.chain, Chain.begin(analysis.chain.design), []
    df = max(chain.design.stratum_df.sum(), 1)
    outcomes = replace(analysis.statistic.outcomes, domains=Domains(None, 1), denominator=None)
    for weighter, adjustment in zip(whole.weighters, whole.adjustments, strict=True):
        if isinstance(weighter, Calibration) and not weighter.from_first_phase:
            names, numeric = weighter.auxiliaries.quantities, weighter.regressors.numeric
            columns = list(numeric[len(numeric) - len(names) :])
            totals = Total(replace(outcomes, columns=columns)).at(chain.weights)
            split, variance = weighter.auxiliaries.n_counts, Scores(totals, chain).variance[0]
            targets = whole.details(weighter).problem.targets[split:]
            if adjustment.estimated is not None:  # The targets have an error of their own.
                variance = variance + (adjustment.estimated.root[split:] ** 2).sum(axis=1)
            gaps = np.abs(targets - totals.values[0])
            allowed = critical_value(df, _GAP_TAIL) * np.sqrt(variance)
            rounding = 1e-8 * chain.weights.sum()
            missed += [str(names[j]) for j in np.flatnonzero(gaps > allowed + rounding)]
        chain = chain.extend(weighter, adjustment)
    return missed
