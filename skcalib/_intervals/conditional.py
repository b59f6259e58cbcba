"""Casady, Dorfman and Wang's variances and degrees of freedom. Equation numbers are theirs.

A stratum has m of its sampled units in the domain, which is a share p of them. Their weighted
residuals have the mean μ and the variance σ². With a = m (1 − f), a stratum in which m ≥ 2 adds

    u = a {(1 − p)(μ² − σ²/m) / (1 + ψ) + σ²}                              (10)

to the variance. ψ is the weight of a prior on p, and is usually 0. The *unweighted* degrees of
freedom are Σ (m − 1), and the *weighted* ones are (Σ u)² / Σ u²/(m − 1).

m, p, a, μ, σ² and u have one value a cell, which is a stratum within a domain.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from skcalib._design.variance import DomainLayout
from skcalib._inputs.options import is_number
from skcalib._intervals.base import Rule
from skcalib._intervals.inference import Inference
from skcalib._statistics.labels import shaped
from skcalib._support.records import record
from skcalib._support.typing import Floats
from skcalib._variance.analysis import Analysis

# One value, "4/m", or one value a stratum.
Psi: TypeAlias = float | str | Floats
# The paper's effective standard deviation is a 95% interval's half-length over this.
_PAPERS_Z = 1.96


def has_prior(psi: object) -> bool:
    """Say whether ψ is anything but a plain 0."""
    return not (is_number(psi) and psi == 0)


def _moments(layout: DomainLayout, residuals: Floats, psi: Psi) -> dict[str, Floats]:
    """Return each domain's degrees of freedom and variances, by their options' names."""
    m, totals, by_domain = layout.present, layout.totals(residuals), layout.by_level
    p, a = m / layout.stage.sizes[layout.stratum], m * layout.correction
    has_variance, cell_df = (m >= 2) & (a > 0), np.maximum(m - 1, 1)  # The paper's set B₂.
    mu = layout.by_cell(totals) / m
    sigma2 = layout.by_cell((totals - mu[layout.cell]) ** 2) / cell_df
    shrinkage = 1 / (1 + _by_cell(psi, layout))
    u = np.where(has_variance, a * (shrinkage * (1 - p) * (mu**2 - sigma2 / m) + sigma2), 0.0)
    of_single_unit = np.where(m == 1, a * mu**2, 0.0)
    unweighted = by_domain(np.where(has_variance, m - 1, 0))
    # (7) in each stratum. One with a single unit has no σ² to move toward, and stays whole.
    usual = by_domain(np.where(has_variance, shrinkage, 1) * layout.parts(residuals))
    conditional = by_domain(np.where(has_variance, (1 - shrinkage) * a * sigma2, 0.0))
    allowance = layout.allowance(residuals)  # For unequal probabilities, since a has one f.
    # Rounding aside, the weighted df never exceeds the other. It is 0/0 for constant y.
    return {
        "unweighted": unweighted,
        "weighted": np.fmin(by_domain(u) ** 2 / by_domain(u**2 / cell_df), unweighted),
        "under": allowance * by_domain(u + of_single_unit * shrinkage * (1 - p)),
        "over": allowance * by_domain(u + of_single_unit),
        "standard": usual + allowance * conditional,
    }


def _by_cell(psi: Psi, layout: DomainLayout) -> float | Floats:
    if isinstance(psi, str):
        return np.asarray(4 / layout.present)
    return psi[layout.stratum] if isinstance(psi, np.ndarray) else psi


@record
class Conditional(Rule):
    """Student's t, with the options of `ConditionalDomainInterval`."""

    df: str
    variance: str
    psi: Psi

    def infer(self, analysis: Analysis) -> Inference:
        scores = analysis.scores
        columns = [
            _moments(*scores.domain_residuals(j)[0], self.psi) for j in range(scores.n_columns)
        ]
        moments = {key: np.column_stack([column[key] for column in columns]) for key in columns[0]}
        # Only the fit's own variance counts later stages and weighting.
        is_usual = self.variance == "standard" and not has_prior(self.psi)
        variance = scores.variance if is_usual else moments[self.variance]
        error, df = analysis.standard_error(variance), moments[self.df]
        sampled = analysis.units.by_level(analysis.units.multiplier > 0)[:, None] > 0
        error[(df == 0) & (error == 0) & sampled] = np.nan
        return Inference(analysis.estimate.values, error, df)

    def conclude(self, analysis: Analysis) -> Inference:
        inference = super().conclude(analysis)
        low, high = inference.limits(0.025)
        deviation = shaped(analysis.statistic, (high - low) / (2 * _PAPERS_Z))
        return replace(inference, attributes={"effective_standard_deviation_": deviation})
