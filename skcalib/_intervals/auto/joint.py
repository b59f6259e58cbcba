"""A test that k contrasts are all zero, from the limits of one.

Wald's statistic is the squared t of the combination of the contrasts that is furthest from zero
(Scheffé, 1953). That combination does not depend on how the hypothesis is written. Here its t
comes from its own limits, and so allows for leverage, skewness and rare cases as they do. With ν
the design's degrees of freedom and ν* the combination's,

    F = t²/k × (ν − k + 1)/ν    on    k and ν* (ν − k + 1)/ν degrees of freedom.

That is Hotelling's test if ν* = ν, and the test of one contrast if k = 1.
"""

from collections.abc import Sequence

import numpy as np

from skcalib._intervals.auto.curved import Contrasts
from skcalib._intervals.inference import Inference, critical_value
from skcalib._statistics.tangent import Tangent, results_used, slopes_at
from skcalib._support.typing import Floats

# The limits whose width stands in for a standard error of zero.
_TAIL = 0.025
# The search for the nearest point of a curved hypothesis ends at a step of so many standard
# errors, or after so many rounds.
_TOLERANCE, _MOST_ROUNDS = 1e-8, 30
# A coefficient that moves the combination by less than this share of the greatest is rounding.
_ROUNDING = 1e-9


def scheffe_test(tangents: Sequence[Tangent], contrasts: Contrasts) -> tuple[float, int, float]:
    """Return the F statistic and its two degrees of freedom."""
    results = contrasts.results
    errors = _errors(results)
    values, tables = _linearise(tangents, results.estimate, errors)
    plain = contrasts.covariance(list(tables))
    stand_ins = (tables * errors)[:, results.standard_error == 0]
    whitening = plain._replace(
        values=values, covariance=plain.covariance + stand_ins @ stand_ins.T
    ).whitening()
    k, weights = len(whitening), whitening.T @ whitening @ values
    kept = max(1 - (k - 1) / plain.df, 1 / plain.df)
    table = np.tensordot(weights, tables, 1)
    sizes = np.abs(table * errors)
    table[sizes <= _ROUNDING * sizes.max()] = 0
    if not table.any():  # Every contrast is exactly zero.
        return 0.0, k, plain.df * kept
    furthest = contrasts.limits(table)
    t = furthest.t_values(null=furthest.estimate.item() - float(weights @ values)).item()
    return t**2 / k * kept, k, furthest.df.item() * kept


def _errors(results: Inference) -> Floats:
    """Return the standard errors; for a share of 0 or 1, the one that its limits imply."""
    low, high = results.limits(_TAIL)
    implied = (high - low) / (2 * critical_value(np.inf, _TAIL))
    errors = np.where(results.standard_error == 0, implied, results.standard_error)
    return np.where(np.isfinite(errors), errors, 0.0)


def _linearise(
    tangents: Sequence[Tangent], estimates: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """Return the contrasts' values at the estimates, and their tables of coefficients.

    Functions are replaced by their tangents at the nearest point that meets the hypothesis, so
    that a/b − 1 = 0 is the same hypothesis as a − b = 0. Gauss and Newton's method finds it.
    """
    values = np.array([tangent.value for tangent in tangents])
    tables = np.array([tangent.table for tangent in tangents])
    curved = {
        number: (function, results_used(function, estimates, errors))
        for number, (_, _, function) in enumerate(tangents)
        if function is not None
    }
    move = np.zeros(estimates.shape)
    for _ in range(_MOST_ROUNDS if curved else 0):
        scaled = (tables * errors).reshape(len(tables), -1)
        steps = np.linalg.lstsq(scaled, -values, rcond=_TOLERANCE)[0].reshape(errors.shape)
        if (np.abs(steps * errors - move) <= _TOLERANCE * errors).all():
            break
        # Half steps keep the point from jumping over a pole, as a full step can.
        move += (steps * errors - move) / 2
        last = values.copy(), tables.copy()
        for number, (function, used) in curved.items():
            tables[number] = slopes_at(function, estimates + move, errors, used)
            values[number] = function(estimates + move) - (tables[number] * move).sum()
        if not (np.isfinite(values).all() and np.isfinite(tables).all()):
            return last
    return values, tables
