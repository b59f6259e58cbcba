"""Binder and Patak's (1994) interval: a coefficient's score, with the others profiled out.

Hold one coefficient at a value b, and solve for the others. Let g(b) = Σ w u be what is then left
of its estimating function, and V(b) the design's variance of that total. The interval is every b
whose *pivot* |g(b)|/√V(b) is at most z. Each limit is found by a search outward from the estimate,
which solves the model once for each b that it tries. Arrays are domains × coefficients.
"""

import contextlib
from dataclasses import replace

import numpy as np
import scipy

from skcalib._intervals.inference import Inference, critical_value
from skcalib._statistics.linear import Ratio
from skcalib._statistics.model import Model
from skcalib._statistics.outcomes import Domains
from skcalib._support.records import record
from skcalib._support.typing import Floats, Tail
from skcalib._variance.analysis import Analysis

# The search for a limit goes out by this factor at a time, to about 200 times Wald's.
_GROWTH = 1.4
_MOST_STEPS = 17
# Within this many standard errors of the estimate g is rounding, and Wald's pivot serves.
_NEAR = 1e-7
# A limit is found to within this many standard errors.
_TOLERANCE = 1e-9


@record
class Profiled(Inference):
    """The values at which the profiled estimating function is within z of its standard errors."""

    analysis: Analysis

    def limits(self, tail: Tail) -> tuple[Floats, Floats]:
        z = np.broadcast_to(critical_value(np.inf, tail), self.estimate.shape)
        limits = np.array([np.where(np.isfinite(self.standard_error), self.estimate, np.nan)] * 2)
        for level, column in np.argwhere((self.standard_error > 0) & (z > 0)).tolist():
            moves = [self._move(level, column, side * z[level, column]) for side in (-1, 1)]
            limits[:, level, column] += moves
        return limits[0], limits[1]

    def t_values(self, null: float = 0.0) -> Floats:
        found = np.abs(self.pivots(np.full(self.estimate.shape, null)))
        # Where the model has no solution at `null`, the limits themselves must tell.
        lacking = np.where(np.isnan(found), self.standard_error, np.nan)
        searched = Inference.t_values(replace(self, standard_error=lacking), null)
        return np.where(np.isnan(found), searched, found)

    @np.errstate(all="ignore")
    def pivots(self, values: Floats) -> Floats:
        """Return the pivots at `values`; NaN where the other coefficients have no solution."""
        pivots = np.full(values.shape, np.nan)
        for level, column in np.argwhere(self.standard_error > 0).tolist():
            move = values[level, column] - self.estimate[level, column]
            pivots[level, column] = -np.sign(move) * self._pivot(level, column, move)
        return pivots

    def _pivot(self, level: int, column: int, move: float) -> float:
        """Return |g|/√V at the estimate plus `move`.

        Godambe's variance for a ratio Σ w f / Σ w m is that of f + δ m. With f the rows'
        function at the estimate and m its change, δ = 1 gives V/g².
        """
        estimate, error = self.analysis.estimate, self.standard_error[level, column]
        if abs(move) <= _NEAR * error:
            return float(abs(move) / error)
        statistic, centre = estimate.statistic, self.estimate[level, column]
        assert isinstance(statistic, Model)
        fitted, moved = (statistic.profile(estimate, level, column, centre + d) for d in (0, move))
        if fitted is None or moved is None:
            return np.nan
        groups = statistic.domains.groups
        domains = Domains(None if groups is None else (groups != level).astype(np.intp), 1)
        outcomes = replace(
            statistic.outcomes,
            columns=[fitted],
            names=[statistic.labels[column]],
            denominator=moved - fitted,
            domains=domains,
            levels=None,
        )
        ratio = replace(self.analysis, estimate=Ratio(outcomes).at(estimate.weights))
        return float(ratio.moving_variance().sum() ** -0.5)

    def _move(self, level: int, column: int, z: float) -> float:
        """Return how far from the estimate the pivot first reaches |z|, on the side of z."""

        def excess(move: float) -> float:
            return self._pivot(level, column, move) - abs(z)

        error = self.standard_error[level, column]
        inner, stride = 0.0, z * error
        for _ in range(_MOST_STEPS):
            gap = excess(inner + stride)
            if gap >= 0:
                with contextlib.suppress(ValueError):  # It met a value with no solution.
                    ends = inner, inner + stride
                    return float(scipy.optimize.brentq(excess, *ends, xtol=_TOLERANCE * error))
                return np.nan
            # Where the model has no solution, come back half way.
            inner, stride = (
                (inner, stride / 2) if np.isnan(gap) else (inner + stride, stride * _GROWTH)
            )
        return float(np.sign(z) * np.inf)
