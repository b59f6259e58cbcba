"""Warnings about results with no limits, infinite ones, or no width."""

import numpy as np

from skcalib._intervals.inference import Inference
from skcalib._statistics.base import Statistic
from skcalib._statistics.labels import name_results
from skcalib._support.grouping import some
from skcalib._support.messages import warn
from skcalib._support.typing import Mask
from skcalib._variance.analysis import Analysis
from skcalib.exceptions import UnboundedIntervalWarning, UndefinedResultWarning, VarianceWarning

# With this many distinct values to spare, a calibration does not fit y exactly by chance.
_SPARE_VALUES = 30
# Residuals this small beside the scores that they came from are rounding error.
_ROUNDING = 1e-8


def lack_limits(inference: Inference) -> Mask:
    """Mark the results for which the sample is too thin."""
    error = inference.standard_error
    return np.asarray(np.isnan(error) | ~((inference.df > 0) | (error == 0)))


def warn_if_lacking_limits(analysis: Analysis, inference: Inference) -> None:
    """Warn about a fit's results that have no limits, with the cause."""
    statistic, lacking = analysis.statistic, lack_limits(inference)
    if not some(lacking):
        return
    is_spent = lacking & np.isfinite(inference.standard_error) & (analysis.df > 0)
    is_spent &= analysis.df <= statistic.lost_df
    if some(is_spent):
        design_df = np.broadcast_to(analysis.df, is_spent.shape)[is_spent].min()
        warn(
            f"The model's coefficients use up the design's {design_df:g} "
            f"degrees of freedom, so the limits of {name_results(statistic, is_spent)} are NaN. "
            "Use AutoInterval, which finds each coefficient's degrees of freedom, or fit fewer "
            f"terms. WaldInterval(df={design_df:g}) is right only for covariates that vary within "
            "the first-stage units.",
            UndefinedResultWarning,
        )
    # A domain that is one unit gets the general message.
    is_lone = lacking & analysis.rests_on_one_unit & (analysis.design_df > 0)
    if some(is_lone):
        warn(
            f"One row or cluster decides {name_results(statistic, is_lone)}, as when a level "
            "occurs in no other. The sample cannot show how that varies, so the standard errors "
            "and limits are NaN. Merge the level with another, or drop the term.",
            UndefinedResultWarning,
        )
    warn_if_undefined(statistic, lacking & ~is_spent & ~is_lone)


def warn_if_undefined(statistic: Statistic, undefined: Mask) -> None:
    """Warn once about all the results that have no limits."""
    if some(undefined):
        warn(
            f"The sample is too thin to give limits for {name_results(statistic, undefined)}: "
            "there are no rows, too few sampling units for a variance (in two phases its estimate "
            "can fall below zero), a quantile at the largest value, or a denominator of zero. "
            "What is undefined is NaN; other results are not affected.",
            UndefinedResultWarning,
        )


def warn_if_unbounded(statistic: Statistic, unbounded: Mask, alpha: float) -> None:
    """Warn about infinite limits."""
    if some(unbounded):
        warn(
            f"At alpha={alpha:g} the sample does not bound the interval for "
            f"{name_results(statistic, unbounded)}, so a limit is infinite. It takes more "
            "sampling units or a larger alpha.",
            UnboundedIntervalWarning,
        )


def warn_if_collapsed(analysis: Analysis, is_point: Mask) -> None:
    """Warn about intervals with no width, unless a census or a calibration fixes the value."""
    collapsed = is_point & (analysis.is_uncertain | _may_reach_further(analysis))
    if some(collapsed):
        collapsed &= ~analysis.is_fixed
    if some(collapsed) and analysis.chain.projections and not analysis.statistic.is_inverted:
        for column in np.flatnonzero(collapsed.any(axis=0)).tolist():
            collapsed[:, column] &= ~is_calibrated(analysis, column)
    if some(collapsed) and analysis.statistic.is_inverted:
        # The share below a quantile varies, and yet a heap of tied values holds both its limits.
        collapsed &= ~(analysis.standard_error() > 0)
    if some(collapsed):
        warn(
            f"The sample shows no variation for {name_results(analysis.statistic, collapsed)}, so "
            "the interval has no width, though the population may vary. The values are constant, "
            f"or the weighting leaves no degrees of freedom.{_remedy(analysis, collapsed)}",
            VarianceWarning,
        )


def _remedy(analysis: Analysis, collapsed: Mask) -> str:
    """Name an interval that has some width here, if one does."""
    statistic, values = analysis.statistic, analysis.estimate.values[collapsed]
    if not statistic.is_linear or statistic.is_inverted or statistic.base is not None:
        return ""
    if statistic.is_total and (values == 0).any():
        return " For a count with no cases, use AutoInterval on a boolean or categorical y."
    if not statistic.is_total and (np.isclose(values, 0) | np.isclose(values, 1)).any():
        return " For a proportion of 0 or 1, use ProportionInterval."
    return ""


def _may_reach_further(analysis: Analysis) -> Mask:
    """Mark the domains that cut across a stratum, so that sampled strata may hold more of them."""
    stratum, units = analysis.chain.design.first_draw.row_stratum, analysis.units
    n_rows = units.by_level(np.bincount(stratum)[units.stratum].astype(float))[:, None]
    return np.asarray((analysis.n < n_rows) & analysis.sampled_strata.any())


def is_calibrated(analysis: Analysis, column: int) -> Mask:
    """Mark the domains where the weighting fixes a result, and not just fits this sample."""
    chain, statistic, gross = analysis.chain, analysis.statistic, analysis.gross_error(column)
    residuals = sum(scores**2 for _, scores in analysis.scores.domain_residuals(column))
    is_fitted = (analysis.domains.total(np.asarray(residuals)) <= (_ROUNDING * gross) ** 2) & (
        gross > 0
    )
    outcomes = statistic.outcomes
    known = {name for step in chain.weighters for name in step.target_columns}
    if not outcomes.origins:
        return np.asarray(is_fitted & statistic.counts_rows)
    origin = outcomes.origins[min(column, len(outcomes.origins) - 1)]
    if origin in known and not outcomes.is_derived:
        return np.asarray(is_fitted)
    # Values that are constant within the weighting's classes may be so by chance.
    spare = len(np.unique(analysis.estimate.scores(column))) - max(
        projection.equations.rank for projection in chain.projections
    )
    return np.asarray(is_fitted & (spare >= _SPARE_VALUES))
