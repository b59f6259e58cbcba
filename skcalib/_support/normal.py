"""Moments of the standard deviation and the range of normal samples."""

import numpy as np
import scipy
from scipy.special import ndtr, poch


def c4(df: float) -> float:
    """Return E s/σ for a standard deviation on `df` degrees of freedom."""
    return float(np.sqrt(2 / df) * poch(df / 2, 0.5))


def c2(size: int) -> float:
    """Return E s/σ for a sample of `size`, where s has the divisor `size`."""
    return c4(size - 1) * float(np.sqrt((size - 1) / size))


def range_moments(size: int) -> tuple[float, float]:
    """Return the mean d₂ and the variance of the range of `size` standard normals."""
    step = 0.02
    x = np.arange(-9, 9, step)
    below = ndtr(x)
    # The integrands are smooth and die away, so plain sums converge very fast.
    mean = step * np.sum(1 - below**size - (1 - below) ** size)
    # E W² is twice the integral over w ≥ 0 and x of P(min ≤ x, max > x + w).
    nodes, weights = np.polynomial.legendre.leggauss(120)
    upper = ndtr(x + 8 * (nodes[:, None] + 1))
    straddles = 1 - upper**size - (1 - below) ** size + (upper - below) ** size
    return float(mean), float(2 * 8 * step * weights @ straddles.sum(axis=1) - mean**2)


def equivalent_df(relative_variance: float) -> float:
    """Return the df at which s has this variance over its squared mean (Patnaik, 1950)."""
    guess = 0.5 / relative_variance
    if guess > 1e4:
        return guess + 0.25
    return float(
        scipy.optimize.brentq(lambda df: c4(df) ** -2 - 1 - relative_variance, guess / 2, guess + 1)
    )
