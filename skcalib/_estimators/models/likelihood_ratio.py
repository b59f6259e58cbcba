"""Rao and Scott's likelihood-ratio test of a regression's terms (Lumley and Scott, 2014).

Holding q coefficients at zero raises the weighted deviance by D. Under the hypothesis, D follows
Σ λ_k χ²₁. The λ are the eigenvalues of V₀⁻¹V, where V is those coefficients' design-based
covariance and V₀ is their block of the inverse information. Since V has ν degrees of freedom, the
p-value is the chance that Σ λ_k χ²₁ / (χ²_ν / ν) exceeds D.

The domains of `by` are tested together. With imputations, D is the mean over the completed samples
at the pooled coefficients of each model, and V includes the variance between them.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, eigh
from scipy.optimize import brentq
from scipy.special import ndtr

from skcalib._estimators.hypotheses import f_test, list_contrasts
from skcalib._estimators.models.covariance import regression_of, solution_of
from skcalib._estimators.results import Results
from skcalib._inputs.options import is_number
from skcalib._statistics.labels import name_results
from skcalib._statistics.likelihoods.newton import Iterate
from skcalib._statistics.model import Unsolvable
from skcalib._support.typing import Floats, Mask

# Nearer to zero than this, the saddlepoint's formula is 0/0.
_LEAST_SADDLEPOINT = 1e-4
# The search for the saddlepoint stops this share short of the poles.
_POLE_MARGIN = 1e-12


@np.errstate(all="ignore")
def likelihood_ratio_test(results: Results, hypothesis: Any) -> pd.Series:
    """Test that the coefficients of some terms are zero."""
    is_tested = _tested_coefficients(results, hypothesis)
    increase, tables, naive = 0.0, [], []
    for level in np.flatnonzero(is_tested.any(axis=1)).tolist():
        solutions = [
            found for fit in results.completed if (found := solution_of(fit, level)) is not None
        ]
        increase += _deviance_increase(solutions, is_tested[level])
        # Any basis of the tested coefficients gives the same λ; this one is well conditioned.
        rows = solutions[0].likelihood.restore[is_tested[level]]
        table = np.zeros((len(rows), *is_tested.shape))
        table[:, level, is_tested[level]] = np.linalg.inv(solutions[0].orthogonal(rows)[1].T)
        tables += list(table)
        naive.append(
            np.mean([each.naive_covariance(table[:, level]) for each in solutions], axis=0)
        )
    joint = results._joint(tables)
    effects = eigh(joint.covariance, block_diag(*naive), eigvals_only=True).clip(0)
    if not effects.any():
        raise ValueError("The sample shows no variation in these terms, so there is no test.")
    statistic = max(increase, 0.0) / effects.mean()
    test = f_test(statistic, len(effects), joint.df)
    test["p_value"] = mixture_tail(statistic, effects / effects.mean(), joint.df)
    return test


def _tested_coefficients(results: Results, hypothesis: Any) -> Mask:
    """Mark the coefficients of the named terms, as domains × columns."""
    model = regression_of(results, "The likelihood-ratio test")
    names = list(hypothesis) if isinstance(hypothesis, list | tuple | np.ndarray) else [hypothesis]
    if not all(isinstance(name, str) for name in names) and not is_number(hypothesis):
        raise ValueError(
            "The likelihood-ratio test takes the names of terms or coefficients. For a contrast, "
            "use method='wald'."
        )
    errors = results.inference.standard_error
    is_tested: Mask = np.any(list_contrasts(hypothesis, model), axis=0).reshape(errors.shape)
    if (is_undefined := is_tested & ~np.isfinite(errors)).any():
        raise ValueError(
            f"The test uses {name_results(model, is_undefined)}, which has no standard error."
        )
    return is_tested


def _deviance_increase(solutions: list[Iterate], is_tested: Mask) -> float:
    """Return D in one domain, from each completed sample's solution."""
    zeros = dict.fromkeys(np.flatnonzero(is_tested).tolist(), 0.0)
    try:
        smaller = [full.likelihood.solve(full.weights, fixed=zeros) for full in solutions]
    except Unsolvable as error:
        raise ValueError(
            f"The model has no solution without these terms, so use method='wald'. {error}"
        ) from None
    increase = _pooled_deviance(smaller) - _pooled_deviance(solutions)
    if not np.isfinite(increase):
        raise ValueError(
            "The pooled coefficients give means outside the family's range in some imputation, so "
            "use method='wald'."
        )
    return increase


def _pooled_deviance(solutions: list[Iterate]) -> float:
    if len(solutions) == 1:
        return solutions[0].deviance
    values = np.nan_to_num(np.mean([solution.values for solution in solutions], axis=0))
    deviances = [
        each.likelihood.at(each.weights, np.linalg.solve(each.likelihood.restore, values)).deviance
        for each in solutions
    ]
    return float(np.mean(deviances))


def mixture_tail(value: float, effects: Floats, df: float) -> float:
    """Return P(Σ `effects` χ²₁ / (χ²_df / df) > `value`), by a saddlepoint approximation.

    The event is Q > 0, for Q = Σ effects χ²₁ − value χ²_df / df. With K the cumulant generating
    function of Q and K′(s) = 0, let r = sign(s) √(−2 K(s)) and u = s √K″(s). The tail is that of
    the normal law beyond r + log(u / r) / r. Near s = 0, Satterthwaite's F takes its place.
    """
    if value <= 0:
        return 1.0

    def cumulants(s: float) -> tuple[float, float, float]:
        """Return K and its first two derivatives."""
        tilted = effects / (1 - 2 * s * effects)
        other = value / (1 + 2 * s * value / df)
        log_other = df * np.log1p(2 * s * value / df) if np.isfinite(df) else 2 * s * value
        level = -(np.log1p(-2 * s * effects).sum() + log_other) / 2
        return level, tilted.sum() - other, 2 * (float(tilted @ tilted) + other**2 / df)

    # K′ is below zero at the lower end, and has a pole at the upper.
    ends = -min(df, len(effects)) / (2 * value), 1 / (2 * effects.max())
    s = brentq(lambda s: cumulants(s)[1], *np.multiply(ends, 1 - _POLE_MARGIN), xtol=1e-14)
    if abs(s) * effects.max() < _LEAST_SADDLEPOINT:
        matched_df = effects.sum() ** 2 / (effects @ effects)
        return float(f_test(value / effects.sum(), matched_df, df)["p_value"])
    level, _, curvature = cumulants(s)
    r, u = np.sign(s) * np.sqrt(-2 * level), s * np.sqrt(curvature)
    return float(ndtr(-r - np.log(u / r) / r))
