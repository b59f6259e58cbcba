"""The design-based AIC of a regression (Lumley and Scott, 2015), and its pseudo-R² (Lumley, 2017).

With the weights scaled to add up to the n rows that have one, let D be the deviance, and D₀ that
of the model whose slopes are all zero. Then

    effective_parameters = trace(V₀⁻¹V),    aic = D + 2 effective_parameters,
    pseudo_r2 = 1 − exp((D − D₀) / n),

where V is the slopes' design-based covariance, and V₀ their block of the inverse information.
The Gaussian and gamma families have a dispersion, and their pseudo_r2 is 1 − D/D₀. The Gaussian
AIC is that of the normal likelihood, with its variance as one more parameter.
"""

import numpy as np
import pandas as pd

from skcalib._estimators.models.covariance import WorkingCovariance, regression_of, solution_of
from skcalib._estimators.results import Results
from skcalib._statistics.labels import result_index
from skcalib._statistics.likelihoods.irls import IRLS
from skcalib._statistics.likelihoods.newton import Iterate
from skcalib._support.typing import Mask

_NAMES = ["aic", "effective_parameters", "pseudo_r2"]


@np.errstate(all="ignore")
def fit_statistics(results: Results) -> pd.Series | pd.DataFrame:
    """Return the statistics of each domain, as the mean over any imputations."""
    model = regression_of(results, "fit_statistics")
    if model.has_intercept and not model.is_intercept.any():
        raise ValueError(
            "fit_statistics compares a model with its intercept alone, so it needs one. Leave "
            "'0 +' or '- 1' out of the formula."
        )
    levels, fits = range(model.domains.size), results.completed
    values = np.mean(
        [[_in_domain(fit, k, ~model.is_intercept) for k in levels] for fit in fits], axis=0
    )
    if model.outcomes.levels is None:
        return pd.Series(values[0], index=_NAMES, name="fit_statistics")
    return pd.DataFrame(values, result_index(model)[:: len(model.labels)].droplevel(-1), _NAMES)


def _in_domain(results: Results, level: int, is_slope: Mask) -> list[float]:
    solution = solution_of(results, level)
    if solution is None:
        return [np.nan] * len(_NAMES)
    likelihood, weights = solution.likelihood, solution.weights
    slopes = np.flatnonzero(is_slope & np.isfinite(solution.values)).tolist()
    null = likelihood.solve(weights, fixed=dict.fromkeys(slopes, 0.0))
    n = np.count_nonzero(weights)
    scale = n / weights.sum()
    deviance, null_deviance = scale * solution.deviance, scale * null.deviance
    effective = scale * _trace(results, level, solution, slopes)
    pseudo_r2 = -np.expm1((deviance - null_deviance) / n)
    if isinstance(likelihood, IRLS) and likelihood.family.has_dispersion:
        pseudo_r2 = 1 - deviance / null_deviance
        if not likelihood.family.power:  # Gaussian.
            variance = deviance / n
            squares = np.square(likelihood.y - likelihood.link.invert(solution.eta)[0])
            # R's allowance for the variance, which is 1 if the residuals are normal.
            allowance = 2 * n / (scale * weights @ np.square(squares / variance - 1))
            effective = effective / variance + allowance
            deviance = n * (np.log(2 * np.pi * variance) + 1)
    return [deviance + 2 * effective, effective, pseudo_r2]


def _trace(results: Results, level: int, solution: Iterate, slopes: list[int]) -> float:
    """Return trace(V₀⁻¹V) at the weights as they are; NaN if a slope has no variance."""
    if not slopes:
        return 0.0
    if np.isnan(results.inference.standard_error[level, slopes]).any():
        return np.nan
    rows = solution.orthogonal(solution.likelihood.restore[slopes])[0]
    covariance = rows @ WorkingCovariance.of(results, level, solution).matrix @ rows.T
    naive = rows @ solution.score_information.solve(rows.T)
    return float(np.trace(np.linalg.solve(naive, covariance)))
