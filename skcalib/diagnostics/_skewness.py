"""What skewness does to normal intervals, after Rao, Jocelyn and Hidiroglou."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from skcalib._estimators.results import ALTERNATIVES
from skcalib._inputs.options import check_alpha, check_choice, check_integer, check_number
from skcalib._inputs.sample import read_weights
from skcalib._inputs.table import Table
from skcalib._support.typing import Floats
from skcalib._weighting.regressors import NormalEquations, Regressors


class Moments(NamedTuple):
    """Standardised moments, with the number of units as divisor."""

    skewness: float
    kurtosis: float


def edgeworth_coverage_error(
    n: int,
    skewness: float,
    kurtosis: float = 0.0,
    *,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> float:
    """Approximate the actual minus the nominal coverage of the normal interval for a mean.

    It assumes a simple random sample with a small sampling fraction, and is an expansion in
    1/n: once it exceeds about 0.1 in size it says only that the interval is bad.

    Parameters
    ----------
    n : int
        The sample size.
    skewness, kurtosis : float
        The population's skewness and excess kurtosis. One-sided errors ignore the kurtosis.
    alpha : float, default=0.05
        The nominal error rate.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        "less" is for an upper limit, and "greater" for a lower one.

    Returns
    -------
    float
        Below zero where the interval undercovers.

    See Also
    --------
    residual_moments : The skewness and kurtosis to pass.

    References
    ----------
    Rao, J. N. K., Jocelyn, W. and Hidiroglou, M. A. Confidence interval coverage properties for
    regression estimators in uni-phase and two-phase sampling.

    Examples
    --------
    >>> from skcalib.diagnostics import edgeworth_coverage_error
    >>> round(edgeworth_coverage_error(100, skewness=2, kurtosis=6), 4)
    -0.0129
    """
    n, alpha = check_integer("n", n, at_least=2), check_alpha(alpha)
    gamma, kappa = check_number("skewness", skewness), check_number("kurtosis", kurtosis)
    check_choice("alternative", alternative, ALTERNATIVES)
    z = -float(ndtri(alpha / 2 if alternative == "two-sided" else alpha))
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    if alternative == "two-sided":  # (2.1)
        terms = kappa * (z**2 - 3) / 12 - gamma**2 * (z**4 + 2 * z**2 - 3) / 18 - (z**2 + 3) / 4
        return 2 * z / n * terms * density
    error = gamma / 6 * (2 * z**2 + 1) * density / math.sqrt(n)  # (2.3)
    return error if alternative == "greater" else -error  # (2.4)


def _standardised(y: Any, covariates: Any, sample_weight: Any) -> tuple[Floats, Floats]:
    """Return residuals with variance 1, and weights that add up to 1."""
    table = Table(None)
    values = table.numbers(y, "y")
    weights = np.ones(len(values))
    if sample_weight is not None:
        weights = read_weights(table, table.column(sample_weight, "sample_weight"))
    weights /= weights.sum()
    residuals = values - weights @ values
    size = weights @ residuals**2
    if covariates is not None:
        columns = table.columns(covariates, "covariates")
        x = np.array([column.numbers() for column in columns])
        table.require(np.isnan(x).any(axis=0), "covariates")
        regressors = Regressors.of_numbers(x - (x @ weights)[:, None])
        slopes = NormalEquations(regressors, weights).solve(regressors.totals(weights * residuals))
        residuals = residuals - regressors.combine(slopes)
    variance = weights @ residuals**2
    if variance <= max(1e-24 * size, (1e-15 * np.abs(values).max()) ** 2):
        raise ValueError("y has no skewness: it is constant, or the covariates fit it exactly.")
    return residuals / np.sqrt(variance), weights


def residual_moments(y: Any, covariates: Any = None, *, sample_weight: Any = None) -> Moments:
    """Return the skewness and excess kurtosis of the residuals from a linear regression.

    These, and not the moments of `y`, govern a regression estimator's coverage. In a sample
    from a skewed population they are usually far too small.

    Parameters
    ----------
    y : array-like of shape (n,)
        The outcome.
    covariates : array-like of shape (n,) or (n, p), optional
        The regressors; an intercept is added. Without them, the moments are those of `y`.
    sample_weight : array-like of shape (n,), optional
        Design weights.

    Returns
    -------
    named tuple
        ``(skewness, kurtosis)``.

    Examples
    --------
    >>> import skcalib as sk
    >>> schools = sk.datasets.load_schools()
    >>> round(sk.diagnostics.residual_moments(schools["api00"], schools["api99"]).skewness, 1)
    0.3
    """
    z, weights = _standardised(y, covariates, sample_weight)
    return Moments(float(weights @ z**3), float(weights @ z**4 - 3))


def _size_bound(rule: str, squared_skewness: Any) -> Any:
    """Return the size that a sample must exceed, by Cochran's rule or by Sugden's."""
    cochran = 25 * squared_skewness
    return 28 + cochran if rule == "sugden" else cochran


def minimum_sample_size(
    y: Any, rule: str = "sugden", *, covariates: Any = None, sample_weight: Any = None
) -> int:
    """Return the smallest simple random sample for which a rule trusts a 95% interval.

    Parameters
    ----------
    y : array-like of shape (n,)
        The population's values, or values like them.
    rule : {"sugden", "cochran", "dalen"}, default="sugden"
        With γ the skewness: n > 28 + 25γ² (Sugden, Smith and Jones, for an estimated
        variance); n > 25γ² (Cochran, for a known one); or n > 20γ₁², where γ₁ is the third
        absolute moment (Dalén, who advises it only for γ₁ below 3).
    covariates, sample_weight : array-like, optional
        As in `residual_moments`.

    Returns
    -------
    int
        The sample size.

    See Also
    --------
    take_all_cutoff : Meet the rule by taking the largest units for certain.

    References
    ----------
    Rao, J. N. K., Jocelyn, W. and Hidiroglou, M. A. Confidence interval coverage properties for
    regression estimators in uni-phase and two-phase sampling.

    Sugden, R. A., Smith, T. M. F. and Jones, R. P. (2000). Cochran's rule for simple random
    sampling. Journal of the Royal Statistical Society, Series B, 787–793.

    Examples
    --------
    >>> import skcalib as sk
    >>> sk.diagnostics.minimum_sample_size(sk.datasets.load_schools()["api.stu"])
    185
    """
    check_choice("rule", rule, ("sugden", "cochran", "dalen"))
    z, weights = _standardised(y, covariates, sample_weight)
    if rule == "dalen":
        return math.floor(20 * float(weights @ np.abs(z) ** 3) ** 2) + 1
    return math.floor(float(_size_bound(rule, (weights @ z**3) ** 2))) + 1


def take_all_cutoff(size: Any, n: int, *, rule: str = "sugden") -> float:
    """Find the size from which to take every unit, so that the rest can be sampled safely.

    The largest units are moved into a take-all stratum, and out of the sample of `n`, until
    what is left of the sample meets `rule` for the skewness of what is left of the population.

    Parameters
    ----------
    size : array-like of shape (N,)
        A measure known for the whole population and about as skewed as `y`. If `y` curves in
        it, pass the curve: its square, say.
    n : int
        The whole sample size.
    rule : {"sugden", "cochran"}, default="sugden"
        As in `minimum_sample_size`.

    Returns
    -------
    float
        Take all units whose size is at least this. Infinity if none need be.

    Examples
    --------
    >>> import numpy as np
    >>> from skcalib.diagnostics import take_all_cutoff
    >>> take_all_cutoff(np.append(np.arange(1, 301), [5000, 9000]), n=60)
    5000.0
    """
    check_choice("rule", rule, ("sugden", "cochran"))
    values = np.sort(Table(None).numbers(size, "size"))
    n = check_integer("n", n, at_least=2)
    if n > len(values):
        raise ValueError(f"n is {n}, but size has only {len(values)} units.")
    # The moments of the smallest k units, for every k at once.
    centred, k = values - np.median(values), np.arange(1, len(values) + 1)
    m1, m2, m3 = (np.cumsum(centred**power) / k for power in (1, 2, 3))
    variance = m2 - m1**2
    squared = np.divide(
        (m3 - 3 * m1 * m2 + 2 * m1**3) ** 2, variance**3, out=np.zeros(len(k)), where=variance > 0
    )
    left = n - (len(values) - k)
    cutoffs = np.append(values[1:], np.inf)
    passes = (left > np.maximum(_size_bound(rule, squared), 1)) & (cutoffs > values)
    if not passes.any():
        raise ValueError(
            f"No take-all stratum lets n={n} meet the rule {rule!r}. It takes a larger sample, or "
            "further strata by size."
        )
    return float(cutoffs[passes][-1])
