"""Tracy, Singh and Arnab's planning variances.

The variance is Σ W_h² S_h² {1/m_h − 1/N_h + (1/n_h − 1/m_h)(1 − R_h²)}, where m_h is the first
phase's size, or N_h without one, and R_h² is the share of y's variance that the constraints
explain.
"""

from typing import Any

import numpy as np

from skcalib._inputs.labels import Labels
from skcalib._inputs.mappings import by_stratum
from skcalib._inputs.options import check_integer, is_number
from skcalib._inputs.table import Table
from skcalib._support.grouping import sums
from skcalib._support.messages import listing
from skcalib._support.typing import Floats

# A standardised variance below this is zero but for rounding.
_ROUNDING = 1e-9


def moment_calibration_variance(
    population: Any,
    y: Any,
    covariate: Any,
    *,
    strata: Any,
    n: Any,
    first_phase_n: Any = None,
    n_constraints: int = 2,
) -> float:
    """Return the paper's large-sample variance of a mean calibrated on a covariate's moments.

    It gives each stratum its own best slopes, so it is a lower bound for
    `StratumMomentCalibrator`, which ``slopes="within"`` approaches if the strata's slopes
    agree. The published slopes can do far worse.

    Parameters
    ----------
    population : data frame
        One row a unit.
    y, covariate, strata : column
        The outcome, the auxiliary variable and the stratum labels.
    n : int or mapping by stratum
        The sample size in each stratum.
    first_phase_n : int or mapping by stratum, optional
        For double sampling, the first phase's size in each stratum.
    n_constraints : {2, 1, 0}, default=2
        Mean and variance, equation (2.1), or (3.9) in double sampling; the mean alone,
        which is the regression estimator's (2.3); or none, the plain (1.2).

    Returns
    -------
    float
        The variance.

    Examples
    --------
    >>> import skcalib as sk
    >>> variance = sk.planning.moment_calibration_variance(
    ...     sk.datasets.load_schools(), "api00", "api99", strata="stype", n=50
    ... )
    >>> round(variance**0.5, 1)
    2.9
    """
    if n_constraints not in (0, 1, 2):
        raise ValueError(f"n_constraints must be 0, 1 or 2; got {n_constraints!r}.")
    table = Table(population, "population")
    labels = table.labels(strata, "strata")
    codes, sizes = labels.codes, np.bincount(labels.codes).astype(float)
    first = (
        sizes if first_phase_n is None else _sizes("first_phase_n", first_phase_n, labels, sizes)
    )
    second = _sizes("n", n, labels, first)
    dy, dx = (table.numbers(*named) for named in ((y, "y"), (covariate, "covariate")))
    dy, dx = (v - (sums(codes, v, 0) / sizes)[codes] for v in (dy, dx))

    def moment(r: int, s: int) -> Floats:
        return np.asarray(sums(codes, dy**r * dx**s, 0) / np.maximum(sizes - 1, 1))

    def standardised(r: int, s: int) -> Floats:
        scale = moment(2, 0) ** (r / 2) * moment(0, 2) ** (s / 2)
        return np.asarray(moment(r, s) / np.where(scale > 0, scale, np.inf))

    unexplained = np.ones(labels.size)
    if n_constraints >= 1:
        unexplained -= standardised(1, 1) ** 2
    if n_constraints == 2:
        # The variance of the part of x² that x does not explain, and its covariance with y.
        variance = standardised(0, 4) - 1 - standardised(0, 3) ** 2
        covariance = standardised(1, 2) - standardised(1, 1) * standardised(0, 3)
        unexplained -= covariance**2 / np.where(variance > _ROUNDING, variance, np.inf)
    factors = 1 / first - 1 / sizes + (1 / second - 1 / first) * np.maximum(unexplained, 0)
    return float((sizes / sizes.sum()) ** 2 @ (factors * moment(2, 0)))


def _sizes(name: str, given: Any, strata: Labels, most: Floats) -> Floats:
    if is_number(given):
        sizes = np.full(strata.size, float(check_integer(name, given, at_least=1)))
    else:
        sizes = by_stratum(given, strata, name)
    wrong = (sizes < 1) | (sizes > most)
    if wrong.any():
        raise ValueError(
            f"{name} must be from 1 to the number of units it is drawn from, which fails in "
            f"stratum {listing(strata.levels[wrong])}."
        )
    return sizes
