"""Whether a result is precise enough to publish, and if it is not, why.

A result is judged by its design-based standard error and degrees of freedom, and never by the
limits of the interval that the table shows. There are three standards.

- A share p follows Parker et al. (2017), the NCHS standard for proportions. Its effective sample
  size is p (1 − p) / SE², and its limits are Korn and Graubard's.
- A count follows the NCHS standard for counts. Its effective number of cases is (Σ w)² / Σ w²
  over the cases. Its limits are count × exp(± t SE / count), with t on that number less one.
- Any other result is held to the relative length that a share may have, on Student's limits.

The values decide the standard, and not the column's type: a mean of zeros and ones is a share,
and their total is a count. Every array is domains × columns.
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from skcalib._intervals.base import Student
from skcalib._intervals.inference import critical_value
from skcalib._intervals.pooled import pool
from skcalib._intervals.shares import adjusted_size, beta_limits
from skcalib._support.records import record
from skcalib._support.typing import Floats, Mask
from skcalib._variance.analysis import Analysis

# The standards use 95% limits, whatever the table's level.
_TAIL = 0.025
_LEAST_DF = 8
_LEAST_EFFECTIVE_SIZE = 30
_LEAST_EFFECTIVE_CASES = 10
# A share's interval passes if it is this narrow, and fails if it is this wide.
_NARROW, _WIDE = 0.05, 0.30
# The greatest length of an interval over its estimate.
_MOST_RELATIVE_LENGTH, _MOST_RELATIVE_LENGTH_OF_COUNT = 1.3, 1.6
# An effective number that should equal a threshold may fall short of it by rounding.
_ROUNDING = 1e-9


class Reason(Enum):
    """Why a result is unreliable, in the words of a footnote."""

    NO_ROWS = "no one in the sample has a value"
    NO_CASES = "the sample has no case, though the population may have some"
    ALL_CASES = "everyone in the sample is a case"
    OUT_OF_RANGE = "the sample's share, or the weighted one, is not between 0 and 1"
    NO_LIMITS = "the sample is too thin to give confidence limits"
    FEW_DF = f"there are fewer than {_LEAST_DF} degrees of freedom"
    SMALL_SAMPLE = f"the effective sample size is below {_LEAST_EFFECTIVE_SIZE}"
    FEW_CASES = f"the effective number of cases is below {_LEAST_EFFECTIVE_CASES}"
    WIDE = f"the 95% interval is {100 * _WIDE:.0f} percentage points wide or more"
    LONG = f"the 95% interval is wider than {_MOST_RELATIVE_LENGTH:.0%} of the estimate"
    LONG_FOR_COUNT = (
        f"the 95% interval is wider than {_MOST_RELATIVE_LENGTH_OF_COUNT:.0%} of the count"
    )


@record
class Evidence:
    """What the standards need to know about the results of one fit."""

    estimate: Floats
    standard_error: Floats
    df: Floats
    #: Rubin's degrees of freedom for the imputations; infinite for one sample.
    imputation_df: Floats
    n: Floats
    is_share: Mask
    is_count: Mask
    #: For a share or a count, the rows that are cases and their effective number; else NaN.
    n_cases: Floats
    effective_cases: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, analyses: Sequence[Analysis]) -> "Evidence":
        """Read one sample's analysis, or pool those of several imputations."""
        plain = [Student().conclude(analysis) for analysis in analyses]
        pooled = plain[0] if len(plain) == 1 else pool(plain)
        shape, is_total = pooled.estimate.shape, analyses[0].statistic.is_total
        n_cases, effective_cases = zip(*map(_count_cases, analyses), strict=True)
        is_of_cases = ~np.isnan(np.min(n_cases, axis=0)) | analyses[0].statistic.is_share
        within = np.mean([sample.standard_error**2 for sample in plain], axis=0)
        lost_share = 1 - within / pooled.standard_error**2
        return cls(
            pooled.estimate,
            pooled.standard_error,
            df=np.broadcast_to(np.mean([analysis.df for analysis in analyses], axis=0), shape),
            imputation_df=np.where(lost_share > 0, (len(plain) - 1) / lost_share**2, np.inf),
            n=np.broadcast_to(np.min([analysis.n for analysis in analyses], axis=0), shape),
            is_share=is_of_cases & (not is_total),
            is_count=is_of_cases & is_total,
            n_cases=np.min(n_cases, axis=0),
            effective_cases=np.mean(effective_cases, axis=0),
        )

    @np.errstate(all="ignore")
    def reasons(self, lacks_limits: Mask) -> np.ndarray:
        """Return the first `Reason` that each result fails for, or None if it is reliable."""
        estimate, error, n = self.estimate, self.standard_error, self.n
        is_share, is_count = self.is_share, self.is_count
        # A share of 0 or 1 has no variance to give it an effective size, so n serves.
        is_edge = (self.n_cases == 0) | (self.n_cases == n)
        size = np.where(is_edge, n, estimate * (1 - estimate) / error**2)
        share_length, count_length = self._share_length(size), self._count_length()
        student_length = np.where(error == 0, 0, 2 * critical_value(self._limits_df, _TAIL) * error)
        longest = _MOST_RELATIVE_LENGTH * np.abs(estimate)
        is_small = np.fmin(size, n) < _LEAST_EFFECTIVE_SIZE - _ROUNDING
        has_few_cases = ~(self.effective_cases >= _LEAST_EFFECTIVE_CASES - _ROUNDING)
        failures = [
            (Reason.NO_ROWS, n == 0),
            (Reason.NO_LIMITS, np.isnan(estimate) | np.isnan(error)),
            (Reason.FEW_DF, ~(self.df >= _LEAST_DF)),
            (Reason.SMALL_SAMPLE, is_share & is_small),
            (Reason.NO_CASES, (self.n_cases == 0) & (estimate == 0)),
            (Reason.ALL_CASES, is_share & (self.n_cases == n) & (estimate >= 1 - _ROUNDING)),
            (Reason.OUT_OF_RANGE, is_share & (is_edge | (estimate <= 0) | (estimate >= 1))),
            (Reason.FEW_CASES, is_count & has_few_cases),
            (Reason.WIDE, is_share & ~(share_length < _WIDE)),
            (Reason.LONG, is_share & (share_length > _NARROW) & (share_length > longest)),
            (Reason.LONG_FOR_COUNT, is_count & ~(count_length <= _MOST_RELATIVE_LENGTH_OF_COUNT)),
            (Reason.LONG, ~is_share & ~is_count & ~(student_length <= longest)),
            (Reason.NO_LIMITS, lacks_limits),
        ]
        reasons = np.full(estimate.shape, None, dtype=object)
        for reason, fails in reversed(failures):
            reasons[fails] = reason
        return reasons

    @property
    def _limits_df(self) -> Floats:
        return np.minimum(self.df, self.imputation_df)

    def _share_length(self, size: Floats) -> Floats:
        """Return the length of Korn and Graubard's interval, on a size of at most n."""
        size = np.fmin(adjusted_size(size, self.n, self._limits_df, _TAIL), self.n)
        low, high = beta_limits(self.estimate, size, _TAIL)
        return high - low

    def _count_length(self) -> Floats:
        """Return the length of the interval on the log scale, over the count."""
        t = critical_value(np.minimum(self.effective_cases - 1, self.imputation_df), _TAIL)
        return 2 * np.sinh(t * self.standard_error / np.abs(self.estimate))


def _count_cases(analysis: Analysis) -> tuple[Floats, Floats]:
    """Count the cases behind each share or count; for counts, also in Kish's effective number."""
    estimate, statistic = analysis.estimate, analysis.statistic
    weights, total = estimate.weights, statistic.domains.total
    n_cases, effective = np.full((2, *estimate.values.shape), np.nan)
    is_sum = statistic.is_linear and statistic.base is None and not statistic.is_inverted
    for column, values in enumerate(estimate.values.T):
        # Far outside 0 to 1, not even negative weights make a mean of zeros and ones.
        if not (statistic.is_total or statistic.is_share or (np.abs(values) < 2).any()):
            continue
        is_of_cases = statistic.binary(column) | statistic.is_share
        # Zeros alone could be amounts or flags, and are judged as flags.
        may_be_zeros = (values == 0) & is_sum
        if not (is_of_cases | may_be_zeros).any():
            continue
        if (amounts := statistic.amounts(estimate, column)) is None:
            continue
        is_case = (amounts != 0).astype(float)
        found = total(is_case)
        n_cases[:, column] = np.where(is_of_cases | (may_be_zeros & (found == 0)), found, np.nan)
        if statistic.is_total:
            effective[:, column] = total(weights * is_case) ** 2 / total(weights**2 * is_case)
    return n_cases, effective
