"""A plain verdict on a fitted estimator."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcalib._estimators.base import check_estimator
from skcalib._estimators.results import Results
from skcalib._intervals.auto import Auto, Skewed
from skcalib._intervals.giants import Giants
from skcalib._intervals.inference import critical_value
from skcalib._intervals.shape import measure_shape
from skcalib._intervals.shares import Shares
from skcalib._intervals.simple_random import OrderStatistics
from skcalib._statistics.labels import name_results, shaped
from skcalib._statistics.linear import Total
from skcalib._statistics.outcomes import Domains
from skcalib._support.messages import count, listing
from skcalib._support.typing import Mask
from skcalib._variance.analysis import Analysis
from skcalib._variance.linearised.scores import Scores
from skcalib._variance.replicated.hidden_units import linearised
from skcalib._weighting.calibration import Calibration
from skcalib._weighting.chain import Chain

# Cochran's n > 25γ², restated for the skewness γ/√n of the estimate.
_MOST_SKEWNESS = 0.2
# AutoInterval allows for skewness, but one this large says that a single unit decides it.
_MOST_SHOWN = 0.45
# Its limits rest on extrapolation if the frame lengthens them by this factor, or if so much
# of the frame's size lies beyond the largest sampled unit's.
_MOST_STRETCH, _MOST_EXCESS = 2.0, 0.2
# With fewer degrees of freedom, the sample cannot show whether it is skewed.
_LEAST_DF = 5
# A known total this far out in the t distribution of its estimate is not chance.
_GAP_TAIL = 0.005

_TAKE_ALL = "Put the largest units in a take-all stratum; planning.stratify finds where."
_LARGER = "Take a larger sample, or merge strata or domains."
_MODEL = "Try another working model: a further covariate, a square, or ModelAssistedEstimator."


@dataclass(frozen=True, eq=False)
class Verdict:
    """What `diagnose` found. Print it to read it.

    Attributes
    ----------
    doubtful : bool or ndarray of bool
        For each result, whether there is a reason to doubt its interval.
    reasons, remedies : tuple of str
        What was found, and what would help.
    """

    doubtful: Any
    reasons: tuple[str, ...]
    remedies: tuple[str, ...]

    def __repr__(self) -> str:
        if not self.reasons:
            return "No sign of trouble. A giant unit that was never sampled may leave none."
        lines = ["Doubtful:", *(f"- {reason}" for reason in self.reasons)]
        return "\n".join([*lines, "Remedies:", *(f"- {remedy}" for remedy in self.remedies)])


def diagnose(estimator: Any) -> Verdict:
    """Look in a fitted sample for signs that its interval will not cover.

    The verdict is on the interval that was fitted. Most intervals are in doubt where the
    estimate is skewed or has few degrees of freedom. `AutoInterval` allows for both, so it takes
    more: one unit that decides the estimate, or giants in its `population` that the sample
    missed. A calibration total far from the sample's own counts against any.

    Parameters
    ----------
    estimator : estimator
        Any skcalib estimator or pipeline, fitted with `y`.

    Returns
    -------
    Verdict
        The results in doubt, with reasons and remedies.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools("simple")
    >>> sk.diagnostics.diagnose(sk.AutoInterval().fit(schools, "api00"))
    No sign of trouble. A giant unit that was never sampled may leave none.
    >>> sk.diagnostics.diagnose(sk.WaldInterval().fit(schools[:20], "enroll")).doubtful
    True
    """
    results = check_estimator(estimator)._results()
    doubtful = np.zeros(results.inference.estimate.shape, dtype=bool)
    reasons, remedies = [], []
    with np.errstate(all="ignore"):
        for where, reason, helps in _all_findings(results):
            if np.any(where):
                doubtful |= where
                reasons.append(reason)
                remedies += helps
    return Verdict(
        shaped(results.statistic, doubtful),
        tuple(dict.fromkeys(reasons)),
        tuple(dict.fromkeys(remedies)),
    )


_Finding = tuple[Mask | bool, str, list[str]]


def _all_findings(results: Results) -> Iterator[_Finding]:
    """Judge each fit that the results are made of: each imputation, or each column's own."""
    start, width = 0, results.inference.estimate.shape[1]
    for own in getattr(results, "each", ()):
        columns = own.inference.estimate.shape[1]
        for where, reason, helps in _all_findings(own):
            marked = np.zeros(results.inference.estimate.shape, dtype=bool)
            marked[:, start : start + columns] = where
            yield marked, reason, helps
        start = (start + columns) % width
    if not hasattr(results, "each"):
        yield from _findings(results)


def _findings(results: Results) -> Iterator[_Finding]:
    analysis, statistic, inference = results.analysis, results.statistic, results.inference
    error, shape = inference.working.standard_error, measure_shape(linearised(analysis))
    is_auto = isinstance(results.rule, Auto)
    is_binomial = np.column_stack([statistic.binary(j) for j in range(error.shape[1])])
    is_binomial |= statistic.is_inverted
    # Limits from the binomial law need no symmetry.
    is_exempt = is_binomial & isinstance(results.rule, Auto | Shares | OrderStatistics)
    giants = inference.giants if isinstance(inference, Skewed) else None
    skewness, safe = np.maximum(shape.right, -shape.left), _MOST_SKEWNESS
    if is_auto:
        skewness, safe = np.abs(shape.skewness), _MOST_SHOWN
    skewed = (skewness > safe) & (error > 0) & ~is_exempt
    if giants is not None:  # The frame says how much larger the units can be.
        skewed &= (giants.number > 0)[:, None]
    helps = [_TAKE_ALL, _LARGER] + [_MODEL] * bool(analysis.chain.projections)
    yield (
        skewed,
        f"The estimate for {name_results(statistic, skewed)} is skewed (up to "
        f"{skewness[skewed].max(initial=0):.2f}, against a safe {safe}): a few large units decide "
        "it, and larger ones may have been missed.",
        [_LARGER] if is_binomial.all() else helps,
    )
    least_df = 1 if is_auto else _LEAST_DF
    thin = np.isnan(error) | ((shape.df < least_df) & (error > 0))
    yield (
        thin,
        f"The variance for {name_results(statistic, thin)} rests on fewer than "
        f"{count(least_df, 'effective degree')} of freedom.",
        [_LARGER],
    )
    flat = (error == 0) & analysis.is_uncertain & ~is_exempt & (not analysis.chain.projections)
    yield flat, f"The sample shows no variation for {name_results(statistic, flat)}.", [_LARGER]
    if giants is not None and isinstance(inference, Skewed):
        yield from _missed_giants(results, inference, giants)
        return
    missed = _missed_totals(analysis)
    yield (
        bool(missed),
        f"The known total of {listing(missed)} is far from what the sample gave before "
        "calibration: it missed large units, or the target is wrong.",
        [_TAKE_ALL, "Check that the targets describe the population that was sampled."],
    )
    yield (
        bool(analysis.chain.weights.min() < 0),
        "Some weights are negative, so the working model is extrapolating.",
        ["Use RakingCalibrator or ratio_bounds.", _MODEL],
    )


def _missed_giants(results: Results, inference: Skewed, giants: Giants) -> Iterator[_Finding]:
    assert isinstance(results.rule, Auto)
    assert results.rule.frame is not None
    low, high = inference.limits(0.025)
    plain_low, plain_high = replace(inference, giants=None).limits(0.025)
    is_stretched = high - low > _MOST_STRETCH * (plain_high - plain_low)
    doubtful = (is_stretched | (giants.excess > _MOST_EXCESS)[:, None]) & (high > low)
    worst = np.where(doubtful.any(axis=1), giants.share, -1).argmax()
    number, share = int(giants.number[worst]), giants.share[worst]
    fact = f"the {number:,} largest units hold {share:.0%} of {{}} and none was sampled"
    if number == 1:
        fact = f"the largest unit holds {share:.0%} of {{}} and was not sampled"
    yield (
        doubtful,
        f"The limits for {name_results(results.statistic, doubtful)} rest on extrapolation: "
        f"{fact.format(results.rule.frame.name)}.",
        [_TAKE_ALL],
    )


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
