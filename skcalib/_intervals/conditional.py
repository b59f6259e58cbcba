"""Casady, Dorfman and Wang's variances and degrees of freedom."""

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


def has_prior(psi: object) -> bool:
    """Say whether ψ is anything but a plain 0."""
    return not (is_number(psi) and psi == 0)


def _moments(layout: DomainLayout, scores: Floats, psi: Psi) -> dict[str, Floats]:
    """Return each domain's degrees of freedom and variances, by their options' names.

    The paper's y is a unit's weighted score here, so its a_k is m_k (1 − f_k).
    """
    m, totals = layout.present, layout.totals(scores)
    p, a = m / layout.stage.sizes[layout.stratum], m * layout.correction
    in_b2, spare = (m >= 2) & (a > 0), np.maximum(m - 1, 1)
    mu = layout.by_cell(totals) / m
    sigma2 = layout.by_cell((totals - mu[layout.cell]) ** 2) / spare
    kept = 1 / (1 + _by_cell(psi, layout))
    u = in_b2 * a * (kept * (1 - p) * (mu**2 - sigma2 / m) + sigma2)  # (10)
    single = (m == 1) * a * mu**2
    total = layout.by_level
    unweighted = total(in_b2 * (m - 1))
    # (7) in each stratum. One with a single unit has no σ² to move toward, and stays whole.
    usual = total(np.where(in_b2, kept, 1) * layout.parts(scores))
    conditional = total(in_b2 * (1 - kept) * a * sigma2)
    allowance = layout.allowance(scores)  # For unequal probabilities, since a_k has one f_k.
    # Rounding aside, the weighted df never exceeds the other. It is 0/0 for constant y.
    return {
        "unweighted": unweighted,
        "weighted": np.fmin(total(u) ** 2 / total(u**2 / spare), unweighted),
        "under": allowance * total(u + single * kept * (1 - p)),
        "over": allowance * total(u + single),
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
        columns = [_moments(*scores.own_terms(j)[0], self.psi) for j in range(scores.n_columns)]
        moments = {key: np.column_stack([c[key] for c in columns]) for key in columns[0]}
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
        deviation = shaped(analysis.statistic, (high - low) / (2 * 1.96))
        return replace(inference, parts={"effective_standard_deviation_": deviation})
